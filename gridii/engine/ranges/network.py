"""A small neural network that regresses the parameters on a sample's entries (Fearnhead and Prangle 2012).

It has two hidden layers with the activation a·(1 + tanh a), and a linear path beside them. For each target it gives a
mean and a log variance, and is trained on their normal likelihood. So a long sample, whose errors are small, counts as
much as a short one. The last row of each layer's weights is its bias.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

_WIDTH = 64
_BATCH = 48, 256  # the least and the most paths
_BATCHES = 150  # in a pass, where those limits allow
_FLOOR = 10.0  # times the inputs for each path: added to the variance of each direction before they are whitened
_RATE = 6e-3  # of AdamW
_DECAY = 8.0  # of the weights in a pass, times the root of the number of inputs, most of which are noise
_WARM_UP = 50  # steps
_MOST_LOG_PRECISION = 16.0  # or in a long training some outlier would overflow float32
_MOST_PULL = 20.0  # of one outlier on a log variance


class Scaling(NamedTuple):
    """Entries → numbers of a like size and with light tails: (arsinh((x − centre)/width) − mean)/deviation."""

    centre: np.ndarray
    width: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def of(cls, entries: np.ndarray) -> "Scaling":
        """Fit it to entries (path, entry). A positive entry with a long right tail gets nearly its logarithm."""
        least, lower, median, upper = np.quantile(entries, [0.02, 0.16, 0.5, 0.84], axis=0).astype(float)
        is_skewed = (least > 0) & (upper - median > 2 * (median - lower)) & (upper > 2 * median)
        gaps = np.abs(entries - median)
        width = np.where(upper > lower, 2 * (upper - lower), gaps.max(axis=0))
        width = np.maximum(np.where(width > 0, width, 1), 1e-4 * np.abs(median))  # rounding is no information
        centre, width = np.where(is_skewed, 0, median).astype("f4"), np.where(is_skewed, least, width).astype("f4")
        bent = np.arcsinh((entries - centre.astype(float)) / width)
        return cls(centre, width, bent.mean(axis=0).astype("f4"), np.maximum(bent.std(axis=0), 0.03).astype("f4"))

    def __call__(self, entries: np.ndarray) -> np.ndarray:
        return (np.arcsinh((entries.astype("f4") - self.centre) / self.width) - self.mean) / self.deviation  # float32

    def back(self, scaled: np.ndarray) -> np.ndarray:
        return self.centre + self.width * np.sinh(scaled.astype(float) * self.deviation + self.mean)


def _layer(inputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return inputs @ weights[:-1] + weights[-1]


class Network(NamedTuple):
    """The weights. The ``first`` feed the first hidden layer, and in their last columns the outputs directly."""

    first: np.ndarray
    second: np.ndarray
    third: np.ndarray

    def _forward(self, inputs: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        """The outputs, and each hidden layer's activations and gates."""
        first = _layer(inputs, self.first)
        sums = np.ascontiguousarray(first[:, : len(self.second) - 1])
        gate = 1 + np.tanh(sums)
        later_sums = _layer(hidden := sums * gate, self.second)
        later_gate = 1 + np.tanh(later_sums)
        outputs = _layer(later_hidden := later_sums * later_gate, self.third) + first[:, len(self.second) - 1 :]
        return outputs, [hidden, later_hidden], [gate, later_gate]

    def __call__(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation (path, target) of the targets, given the inputs (path, input)."""
        outputs = self._forward(inputs)[0].astype(float)
        count = outputs.shape[1] // 2
        return outputs[:, :count], np.exp(outputs[:, count:] / 2)

    def gradients(self, inputs: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        """Those of a batch's loss, the mean of (error²/variance + log variance)/2."""
        outputs, hidden, gates = self._forward(inputs)
        errors = outputs[:, : targets.shape[1]] - targets
        pulls = errors * np.exp(np.minimum(-outputs[:, targets.shape[1] :], _MOST_LOG_PRECISION))
        third = np.hstack([pulls, np.maximum(1 - errors * pulls, -_MOST_PULL) / 2]) / len(inputs)
        second = third @ self.third[:-1].T * (gates[1] + hidden[1] * (2 - gates[1]))
        first = np.hstack([second @ self.second[:-1].T * (gates[0] + hidden[0] * (2 - gates[0])), third])
        layers = zip((inputs, *hidden), (first, second, third), strict=True)
        return [np.vstack([x.T @ own, own.sum(axis=0)]) for x, own in layers]


def trained(blocks: Iterable[tuple], first: tuple, paths: int, passes: int, advance: Callable) -> Network:
    """Train on ``blocks`` of (inputs, targets), which make so many ``passes`` over about so many ``paths``.

    The ``first`` block gives the inputs' whitening and a linear regression. The network learns what that leaves, with a
    rate that falls to 0, and all three are then folded into its weights.
    """
    inputs, targets = first
    variances, directions = np.linalg.eigh((inputs.T @ inputs).astype(float) / len(inputs))
    whitening = (directions / np.sqrt(variances + _FLOOR * len(variances) / paths)).astype("f4")
    design = np.c_[inputs @ whitening, np.ones(len(inputs), "f4")]
    gram = (design.T @ design).astype(float) + np.eye(design.shape[1])
    linear = np.linalg.solve(gram, design.T @ (targets - targets.mean(axis=0)))
    linear[-1] += targets.mean(axis=0)
    left = np.std(targets - design @ linear, axis=0) + 1e-12

    generator = np.random.default_rng(0)
    count, outputs = inputs.shape[1], 2 * targets.shape[1]
    shapes = (count + 1, _WIDTH + outputs), (_WIDTH + 1, _WIDTH), (_WIDTH + 1, outputs)
    network = Network(*(np.zeros(shape, "f4") for shape in shapes))
    for weights in network.first, network.second:
        weights[:-1, :_WIDTH] = generator.standard_normal((len(weights) - 1, _WIDTH)) / math.sqrt(len(weights))
    means, squares = ([np.zeros_like(weights) for weights in network] for _ in range(2))
    size = int(np.clip(paths / _BATCHES, *_BATCH))
    step, steps, decay = 0, paths * passes / size, _DECAY * math.sqrt(count) * size / paths
    for inputs, targets in blocks:
        inputs = inputs @ whitening
        targets = ((targets - _layer(inputs, linear)) / left).astype("f4")
        for batch in np.array_split(generator.permutation(len(inputs)), max(len(inputs) // size, 1)):
            step += 1
            rate = _RATE * max(min(step / _WARM_UP, 1 - step / steps), 0)
            gradients = network.gradients(inputs[batch], targets[batch])
            for weights, gradient, mean, square in zip(network, gradients, means, squares, strict=True):
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient * gradient - square)
                weights -= rate * (mean / (np.sqrt(square) + 1e-8) + decay * weights)
        advance(len(inputs) / (paths * passes))

    units = np.r_[left, np.ones(len(left))]
    network.third[:] *= units
    network.first[:, _WIDTH:] *= units
    network.first[:, _WIDTH : -len(left)] += linear
    network.first[-1, -len(left) :] += 2 * np.log(left)
    network.first[:-1] = whitening @ network.first[:-1]
    return network
