// Run an exported decoder with onnxruntime-web alone. The same calls work in a browser.
//
//     npm ci --prefix examples/node
//     node examples/node/decode.js models/me.onnx [window.json]
//
// window.json maps each channel's name to its newest samples, in microvolts at the decoder's rate.
// Without it, noise is decoded.

import { readFileSync } from "node:fs";
import * as ort from "onnxruntime-web";
import protobuf from "protobufjs";

const [modelPath, windowPath] = process.argv.slice(2);
const bytes = readFileSync(modelPath);

// onnxruntime-web does not give the metadata, which is field 14 of the file.
const schema = "message Model { map<string, string> metadata = 14; }";
const { metadata } = protobuf.parse(schema).root.lookupType("Model").decode(bytes);
const channels = JSON.parse(metadata.channels);
const classes = JSON.parse(metadata.classes);

ort.env.wasm.numThreads = 1;
const session = await ort.InferenceSession.create(bytes, { logSeverityLevel: 3 });
const samples = session.inputMetadata[0].shape[2];

const window = windowPath && JSON.parse(readFileSync(windowPath, "utf8"));
const noise = () => Array.from({ length: samples }, () => 30 * (Math.random() - 0.5));
const values = channels.flatMap((name) => (window ? window[name].slice(-samples) : noise()));

const eeg = new ort.Tensor("float32", Float32Array.from(values), [1, channels.length, samples]);
const { probabilities } = await session.run({ eeg });
console.log(JSON.stringify(Object.fromEntries(classes.map((name, index) => [name, probabilities.data[index]]))));
