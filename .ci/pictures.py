"""Run the code of the gallery's page, and save each of its figures under its name."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent.parent / "docs"

page = (DOCS / "gallery.md").read_text(encoding="utf-8")
exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
for name in plt.get_figlabels():
    plt.figure(name).savefig(DOCS / "pictures" / f"{name}.png", dpi=100)
