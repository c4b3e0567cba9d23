from bahw.files.text import write_text
from tools.reference import FOLDER, PAGES, text_of

for name in PAGES:
    write_text(FOLDER / name, text_of(name))
