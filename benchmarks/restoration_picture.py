"""Draw the README's picture: the simulated Earth's visible band at 2 dB, as received and as restored."""

from pathlib import Path

import click
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from gvarsim import Scenario
from noisy_link import Link

ES_N0 = 2
GAP, CAPTION = 8, 30  # pixels
GREYS = 64  # no more than the eye tells apart, for a smaller file


def grey(counts: np.ndarray, truth: np.ndarray) -> Image.Image:
    dark, bright = np.percentile(truth, [0.1, 99.9])
    level = np.clip((counts - dark) / (bright - dark), 0, 1) ** 0.6
    return Image.fromarray((np.rint(level * (GREYS - 1)) * 255 / (GREYS - 1)).astype(np.uint8))


@click.command(help=__doc__)
@click.option("--sector", default="5349,5712,15149,15628", show_default=True)
@click.option("-o", "--output", default=Path(__file__).resolve().parents[1] / "docs/images/restoration.png")
def main(sector: str, output: str) -> None:
    link = Link.simulated(Scenario(sector=sector, longitude=61.5, yaw_flip=True, block_11="fill"))
    truth, received, restored, _ = link.receive(ES_N0, seed=0)[1]
    height, width = truth.shape
    page = Image.new("L", (2 * width + GAP, height + CAPTION), 255)
    for place, (name, counts) in enumerate(
        {f"As received at {ES_N0} dB": received, "Restored": restored}.items()
    ):
        left, error = place * (width + GAP), np.sqrt(np.mean((counts - truth) ** 2))
        page.paste(grey(counts, truth), (left, 0))
        caption = f"{name}: RMS error {error:.1f} counts"
        ImageDraw.Draw(page).text((left + 2, height + 6), caption, 0, ImageFont.load_default(16))
    Path(output).parent.mkdir(parents=True, exist_ok=True)
    page.save(output, optimize=True)


if __name__ == "__main__":
    main()
