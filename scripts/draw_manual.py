"""Draw the pictures in docs/pictures again, by running the commands that the manual shows.

Name some pages to draw only theirs.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Too slow to be among the examples that the tests run.
REPRODUCE = "reproduce --out figures"
SLOW = "--out dp.nc"
RENAMED = {"community.png": "figure4.png"}
# The commands draw for print. This is enough for a screen, and keeps the repository small.
REDUCTION, COLOURS = 2, 128


def run(command: str, folder: Path) -> None:
    line = [sys.executable, "-m", "lattice_gpu", *command.split()]
    subprocess.run(line, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def run_examples(text: str, folder: Path) -> None:
    for language, block in re.findall(r"```(console|toml|python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            (folder / block.splitlines()[0].removeprefix("# ")).write_text(block)
        elif language == "python":
            # The blocks that only make a file stand alone. The others draw nothing for the manual.
            if any(call in block for call in ("np.save(", ".to_csv(", "rasterio.open(")):
                subprocess.run([sys.executable, "-c", block], cwd=folder, check=True)
        elif language == "sh":
            for line in block.splitlines() if SLOW in block else ():
                run(line.removeprefix("lattice-gpu "), folder)
        else:
            for line in block.splitlines():
                run(line.removeprefix("$ lattice-gpu "), folder)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run(REPRODUCE, Path(scratch))
        study = [sys.executable, ROOT / "scripts" / "fragmentation.py", "--out", "figures"]
        subprocess.run(study, cwd=scratch, check=True)
        for page in map(Path, sys.argv[1:]) if sys.argv[1:] else PAGES:
            text, folder = page.read_text("utf-8"), Path(scratch, page.stem)
            folder.mkdir()
            # The README shows only pictures of the other pages, and of `reproduce`.
            names = re.findall(r"pictures/(\w+\.png)", text)
            if page.name == "README.md":
                names = [name for name in names if Path(scratch, "figures", name).exists()]
            if names:
                run_examples(text, folder)
            for name in names:
                (drawn,) = [
                    *folder.rglob(RENAMED.get(name, name)),
                    *Path(scratch, "figures").glob(name),
                ]
                picture = Image.open(drawn).convert("RGB").reduce(REDUCTION).quantize(COLOURS)
                picture.save(ROOT / "docs" / "pictures" / name, optimize=True)
                print(f"Drew {name}")


if __name__ == "__main__":
    main()
