from rolandic.data.markers import marker
from rolandic.data.recording import Contents, Event


def read(path, data, like):
    import mne

    raw = mne.io.read_raw(path, verbose="error")
    a = raw.annotations
    return Contents(
        raw.get_data(),
        raw.info["sfreq"],
        raw.ch_names,
        unit="V",
        events=[Event(float(o), float(d), marker(str(m))) for o, d, m in zip(a.onset, a.duration, a.description)],
    )
