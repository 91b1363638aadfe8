"""Draws overview.png, the picture of the README, from synthetic data."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import calibrate
from calibrate import plots

cds, firms, rates, _ = calibrate.synthetic_universe(names=300)
curves = calibrate.fit("hazard", cds=cds, rates=rates)
screen = calibrate.screen("creditgrades", cds=cds, firms=firms, rates=rates)

figure = Figure((10.5, 5.6), layout="constrained")
top, bottom = figure.subfigures(2)
plots.survival_curves(curves, figure=top)
plots.screen(screen, figure=bottom)
figure.supxlabel("Synthetic data: 300 random firms", x=0.995, ha="right", size=9, color="#4a5663")

picture = io.BytesIO()
figure.savefig(picture, dpi=150)
few_colors = Image.open(picture).convert("RGB").quantize(255, dither=Image.Dither.NONE)
few_colors.save(Path(__file__).with_suffix(".png"), optimize=True)
