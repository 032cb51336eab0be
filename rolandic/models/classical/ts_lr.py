"""Tangent space and logistic regression (Barachant 2012)."""

import torch
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

from rolandic.models.base import Model, Shape
from rolandic.models.examples import Examples, collect
from rolandic.models.stages.geometry import covariance, matrix_log, riemann_mean, upper_triangle
from rolandic.signal.alignment import inverse_sqrt


class TangentLR(Model):
    """Logistic regression on covariances, in the tangent space at their mean."""

    whitening: Tensor

    def __init__(self, shape: Shape, *, C: float = 1.0) -> None:
        super().__init__(shape)
        n = shape.n_channels
        self.C = C
        self.register_buffer("whitening", torch.eye(n)[None])
        self.head = nn.Linear(n * (n + 1) // 2, shape.n_classes).requires_grad_(False)

    def fit(self, examples: Examples) -> None:
        covariances = examples.map(covariance)
        self.whitening = torch.tensor(inverse_sqrt(riemann_mean(covariances).numpy()), dtype=torch.float32)
        vectors = collect(self._vectors, covariances.split(64), len(covariances))
        fitted = LogisticRegression(C=self.C, max_iter=1000).fit(vectors.double().numpy(), examples.y.numpy())
        self.head.weight.zero_()[-len(fitted.coef_) :] = torch.tensor(fitted.coef_)
        self.head.bias.zero_()[-len(fitted.coef_) :] = torch.tensor(fitted.intercept_)

    def _vectors(self, covariances: Tensor) -> Tensor:
        return upper_triangle(matrix_log(covariances, self.whitening)).flatten(1)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self._vectors(covariance(x)))
