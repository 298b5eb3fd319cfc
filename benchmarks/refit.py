"""Train the network that weighs the corrections of `auto`, on intact transport streams.

Half of the streams first train a network that is tried on the other half, and the other way round.
The network that is written learns from them all.
"""

import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, pairwise, product
from pathlib import Path

import links
import numpy as np
from examples import Examples, collect
from material import CLIPS, arguments, encode, files_in, first_frames

from muse_video.concealers.methods.auto.revision import network
from muse_video.concealers.methods.auto.revision.network import MAX_GAIN, Layer

_HIDDEN = 48, 24
_STEPS, _BATCH, _RATE, _DECAY = 3000, 512, 5e-3, 0.1
_NOISE, _GLOBAL_NOISE = 0.25, 0.65  # on the features, in standard deviations
_SMALL_ERROR = 20
_HARM = 2  # how much more it counts to make a cell worse than to make it better
_FIRST_SEED = 10  # lower ones are for scoring
_ENCODERS = {
    "libx264": {"crf": "23", "x264-params": "keyint=40:min-keyint=4"},
    "libx265": {"crf": "26", "x265-params": "keyint=40:min-keyint=4:log-level=none"},
    "mpeg2video": {"g": "15", "bf": "2", "qmin": "4", "qmax": "4", "sc_threshold": "0"},
}

_GOP_STRUCTURES = [
    ("libx265", {"preset": "fast", "x265-params": "keyint=32:bframes=7:b-adapt=0:log-level=none"}),
    ("libx264", {"crf": "20", "x264-params": "keyint=25:bframes=0"}),
    ("libx265", {"preset": "fast", "x265-params": "keyint=50:bframes=0:log-level=none"}),
    ("libx264", {"crf": "26", "x264-params": "keyint=30:bframes=3:open-gop=1"}),
]


def with_other_gops(clips: list[Path], folder: Path) -> list[Path]:
    """Return each clip in two GOP structures, since each recording has only its own."""
    structures, streams = cycle(_GOP_STRUCTURES), []
    for clip, number in product(clips, range(2)):
        path = folder / f"{clip.stem}_{number}.ts"
        streams.append(encode(first_frames(clip, 120), path, *next(structures)))
    return streams


def with_cuts(clips: list[Path], folder: Path) -> list[Path]:
    """Return streams that cut from clip to clip, since few recordings have enough cuts."""
    shots = [[f.reformat(352, 288) for f in first_frames(clip, 150)] for clip in clips]
    random, streams = np.random.default_rng(0), []
    for number, (encoder, options) in enumerate(_ENCODERS.items()):
        frames = []
        for shot in random.permutation(2 * len(shots)) % len(shots):
            first = random.integers(len(shots[shot]) // 2)
            frames += shots[shot][first : first + random.integers(12, 60)]
        streams.append(encode(frames, folder / f"cuts_{number}.ts", encoder, options))
    return streams


def errors(examples: Examples, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's squared error after the gains, and its slope by each gain."""
    pulled = (examples.gram @ gains[..., None])[..., 0] - examples.towards
    return examples.error + (gains * (pulled - examples.towards)).sum(axis=1), 2 * pulled


def gain_db(layers: list[Layer], examples: Examples) -> float:
    """Return what the network adds to the PSNR of one damaged file."""
    after, _ = errors(examples, network.activations(layers, examples.features)[-1])
    return float(-10 * np.log10(max(1 - examples.weight @ (examples.error - after), 0.01)))


def trained(files: list[Examples]) -> list[Layer]:
    """Fit a network with AdamW."""
    examples, random = Examples.joined(files), np.random.default_rng(0)
    mean, spread = examples.features.mean(axis=0), examples.features.std(axis=0) + 0.01
    # A feature of the whole picture could tell the network which file it has before it.
    is_global = (np.abs(np.diff(examples.features, axis=0)) < 1e-4).mean(axis=0) > 0.98
    noise = np.where(is_global, _GLOBAL_NOISE, _NOISE).astype(np.float32)
    # Every cell counts, so that a few large errors are not all that is learnt.
    shares = examples.weight * len(examples.weight) / (examples.weight @ examples.error)
    examples = examples._replace(
        features=(examples.features - mean) / spread,
        weight=(1 / (examples.error + _SMALL_ERROR) + shares / 2).astype(np.float32),
    )
    sizes = [len(mean), *_HIDDEN, examples.towards.shape[1]]
    layers = [
        Layer(
            random.normal(0, 0.5 / inputs**0.5, (inputs, outputs)).astype("f"),
            np.zeros(outputs, "f"),
        )
        for inputs, outputs in pairwise(sizes)
    ]
    layers[-1].biases[:] = -1
    values = [part for layer in layers for part in layer]
    means, squares = ([np.zeros_like(value) for value in values] for _ in range(2))
    for step, cells in enumerate(random.integers(len(shares), size=(_STEPS, _BATCH)), 1):
        batch = Examples(*(array[cells] for array in examples))
        batch.features[:] += random.standard_normal(batch.features.shape, np.float32) * noise
        rate = _RATE * min(step / 100, 1 - step / _STEPS)
        for value, slope, m, s in zip(values, _slopes(layers, batch), means, squares, strict=True):
            m += 0.1 * (slope - m)
            s += max(0.005, 1 / step) * (slope**2 - s)
            value -= rate * (m / (np.sqrt(s) + 1e-9) + _DECAY * value * (value.ndim - 1))
    weights = layers[0].weights / spread[:, None]
    return [Layer(weights, layers[0].biases - mean @ weights), *layers[1:]]


def _slopes(layers: list[Layer], batch: Examples) -> list[np.ndarray]:
    *inputs, gains = network.activations(layers, batch.features)
    after, slope = errors(batch, gains)
    weight = np.where(after > batch.error, _HARM * batch.weight, batch.weight)
    slope *= weight[:, None] * 2 * gains * (1 - gains / MAX_GAIN)
    slopes: list[np.ndarray] = []
    for layer, values in zip(layers[::-1], inputs[::-1], strict=True):
        slopes = [values.T @ slope, slope.sum(axis=0), *slopes]
        slope = slope @ layer.weights.T * (values > 0)
    return slopes


def save(layers: list[Layer], path: Path) -> None:
    rounded = [[part.astype(float).round(4).tolist() for part in layer] for layer in layers]
    content = {"format": "muse-video network", "version": 1, "layers": rounded}
    path.write_text(json.dumps(content, separators=(",", ":")) + "\n")


def cross_validate(by_stream: dict[str, list[Examples]]) -> None:
    names = list(by_stream)
    print("Gain in dB on streams that the network has not seen: mean, worst")
    for taught, tried in (names[::2], names[1::2]), (names[1::2], names[::2]):
        layers = trained([file for name in taught for file in by_stream[name]])
        for name in tried:
            if gains := [gain_db(layers, file) for file in by_stream[name]]:
                print(f"{name:36} {np.mean(gains):+5.1f} {min(gains):+5.1f}")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--clips", type=Path, help="a folder of clips to make more streams of")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("-o", "--output", type=Path, default=Path("network.json"))
    args = parser.parse_args()
    kinds = [kind for kind, (_, suffix) in links.KINDS.items() if suffix == ".ts"]
    cases = list(product(kinds, range(_FIRST_SEED, _FIRST_SEED + args.seeds)))
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        streams = files_in(args.folder, {".ts"})
        if args.clips:
            clips = files_in(args.clips, CLIPS)
            streams += with_cuts(clips, Path(folder)) + with_other_gops(clips, Path(folder))
        collected = pool.map(collect, streams, [cases] * len(streams))
        by_stream = {stream.name: files for stream, files in zip(streams, collected, strict=True)}
    cross_validate(by_stream)
    save(trained([file for files in by_stream.values() for file in files]), args.output)


if __name__ == "__main__":
    main()
