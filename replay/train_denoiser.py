"""Train the network of the ``auto`` denoiser: ``python -m replay.train_denoiser``. Needs torch.

The examples pass through the product's own history, with the weights so far, so the network
learns from just the input that it will be given.
"""

import argparse
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import torch
from torch.nn import functional

from ecgstream.denoise.auto import network
from ecgstream.denoise.auto.bands import BANDS, FRAME, FRAMES, HOP, WINDOW, Array, slow_part
from ecgstream.denoise.auto.history import LeadHistory
from ecgstream.denoise.auto.network import INPUTS, OUTPUTS, WIDTHS, NetworkInput, Weights
from replay.denoise_examples import Examples

Tensor: TypeAlias = Any
Parameters: TypeAlias = dict[str, Tensor]

BATCH = 16
POOL = 4000
STRETCH = 30 * HOP
STEPS_A_STRETCH = 3
LEARNING_RATE = 3e-3
SCORED = slice(HOP, WINDOW - HOP // 2)
WITHOUT_PAST = 0.3
"""The share of examples that train the first pass."""

_SLOW = torch.from_numpy(slow_part(np.eye(FRAMES, dtype=np.float32).repeat(FRAME, axis=1)))


def initial_parameters() -> Parameters:
    shapes = {"in": (INPUTS, WIDTHS[0]), "out": (WIDTHS[0], OUTPUTS)}
    blocks = {"bottom0": WIDTHS[-1], "bottom1": WIDTHS[-1], "last": WIDTHS[0]}
    for level, width in enumerate(WIDTHS[:-1]):
        shapes[f"down{level}"] = (2 * width, WIDTHS[level + 1])
        shapes[f"up{level}"] = (WIDTHS[level + 1], 2 * width)
        blocks |= {f"encode{level}": width, f"decode{level}": width}
    for name, width in blocks.items():
        shapes |= {f"{name}.taps": (3 * width, width), f"{name}.mix": (width, width)}
    parameters = {}
    for name, (rows, columns) in shapes.items():
        size = 0.05 if name == "out" else 0.5 if name.endswith("mix") or "up" in name else 1.0
        parameters[name] = (torch.randn(rows, columns) * size / rows**0.5).requires_grad_()
        parameters[f"{name}.bias"] = torch.zeros(columns, requires_grad=True)
    return parameters


def export(parameters: Parameters) -> Weights:
    return {
        name: torch.vstack([matrix, parameters[f"{name}.bias"]]).detach().numpy()
        for name, matrix in parameters.items()
        if matrix.ndim == 2
    }


def estimate(parameters: Parameters, batch: list[NetworkInput]) -> Tensor:
    """``network.estimate`` for a batch, with gradients."""

    def dense(name: str, x: Tensor) -> Tensor:
        return functional.linear(x, parameters[name].T, parameters[f"{name}.bias"])

    def block(name: str, x: Tensor) -> Tensor:
        taps = parameters[f"{name}.taps"].unflatten(0, (1, 3, -1)).permute(3, 2, 0, 1)
        bias = parameters[f"{name}.taps.bias"]
        hidden = functional.conv2d(x[:, None].permute(0, 3, 1, 2), taps, bias, padding=(0, 1))
        return x + dense(f"{name}.mix", hidden.permute(0, 2, 3, 1)[:, 0].relu())

    x, skips = dense("in", stack([inputs.features() for inputs in batch])), []
    for level in range(len(WIDTHS) - 1):
        skips.append(x := block(f"encode{level}", x))
        x = dense(f"down{level}", x.reshape(len(x), -1, 2 * WIDTHS[level]))
    x = block("bottom1", block("bottom0", x))
    for level in reversed(range(len(WIDTHS) - 1)):
        x = dense(f"up{level}", x).reshape(skips[level].shape) + skips[level]
        x = block(f"decode{level}", x)
    outputs = dense("out", block("last", x)).mT

    gains = functional.interpolate((2 * outputs[:, :-1]).sigmoid(), WINDOW, mode="linear")
    keep, borrow = gains.split(BANDS, dim=1)
    borrowed = borrow * stack([inputs.nonlocal_bands for inputs in batch])
    mixed = torch.lerp(borrowed, stack([inputs.bands for inputs in batch]), keep)
    return mixed.sum(dim=1) + outputs[:, -1] @ _SLOW


def stack(arrays: list[Array]) -> Tensor:
    return torch.from_numpy(np.stack(arrays))


def windows(examples: Examples, weights: Weights) -> Iterator[tuple[NetworkInput, Array]]:
    """The input for each window of one new stretch, and the clean window in the same unit."""
    lead_in = 2 * HOP  # a stream starts as a level line
    clean, noisy = (trace.astype(np.float32) for trace in examples.draw(STRETCH - lead_in))
    clean = np.pad(clean, (lead_in, 0))
    noisy = np.pad(noisy, (lead_in, 0), "mean", stat_length=36)
    history = LeadHistory(advance=2 * HOP)
    for start in range(0, STRETCH - WINDOW + 1, 2 * HOP):
        inputs, rms = history.add(weights, noisy[start : start + WINDOW])
        yield inputs, clean[start : start + WINDOW] / rms


def orthogonalise(matrix: Tensor) -> Tensor:
    """Even out a step's singular values by Newton-Schulz iteration, as the Muon optimiser does."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def train(steps: int, out: Path, seed: int) -> None:
    torch.manual_seed(seed)
    rng, examples, parameters = np.random.default_rng(seed), Examples(seed), initial_parameters()
    print(examples, flush=True)
    hidden = [p for name, p in parameters.items() if p.ndim == 2 and name != "out"]
    momenta = [torch.zeros_like(matrix) for matrix in hidden]
    adam = torch.optim.Adam([p for name, p in parameters.items() if p.ndim == 1 or name == "out"])
    pool: deque[tuple[NetworkInput, Array]] = deque(maxlen=POOL)
    losses: deque[float] = deque(maxlen=500)
    while len(pool) < POOL // 8:
        pool.extend(windows(examples, export(parameters)))
    for step in range(1, steps + 1):
        if step % STEPS_A_STRETCH == 0:
            pool.extend(windows(examples, export(parameters)))
        drawn = [pool[index] for index in rng.integers(len(pool), size=BATCH)]
        batch = [
            NetworkInput.without_past(inputs.bands) if rng.random() < WITHOUT_PAST else inputs
            for inputs, _ in drawn
        ]
        errors = estimate(parameters, batch) - stack([clean for _, clean in drawn])
        # An RMS for each window: a mean square would leave the nearly clean ones no say.
        loss = (errors[:, SCORED].square().mean(dim=1) + 1e-4).sqrt().mean()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(parameters.values(), 1.0)

        rate = LEARNING_RATE * min(step / 50, 1.0, 1.4 * (1 - step / steps) + 0.01)
        adam.param_groups[0]["lr"] = rate / 2
        adam.step()
        adam.zero_grad()
        with torch.no_grad():
            for matrix, momentum in zip(hidden, momenta, strict=True):
                momentum.mul_(0.95).add_(matrix.grad)
                direction = orthogonalise(matrix.grad + 0.95 * momentum)
                matrix -= rate * (0.2 * max(matrix.shape) ** 0.5 * direction + 0.05 * matrix)
                matrix.grad = None
        losses.append(loss.item())
        if step % 500 == 0 or step == steps:
            save(parameters, batch[0], out)
            print(
                f"step {step}: loss {np.mean(losses):.4f}, {time.process_time():.0f} s", flush=True
            )


def save(parameters: Parameters, probe: NetworkInput, out: Path) -> None:
    weights = export(parameters)
    expected = estimate(parameters, [probe])[0].detach().numpy()
    np.testing.assert_allclose(network.estimate(weights, probe), expected, atol=2e-3)
    network.save_weights(out, weights)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=12_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--out", type=Path, default=Path(network.__file__).with_name(network.WEIGHTS_FILE)
    )
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    train(arguments.steps, arguments.out, arguments.seed)


if __name__ == "__main__":
    main()
