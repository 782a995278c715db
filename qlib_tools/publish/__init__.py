"""Execute the notebooks, and build the paper and the site from their outputs. Not public API.

Read chapters.py first: it defines `Chapter`, which every other file takes. runner.py executes
chapters. paper.py makes the PDF from the results that results.py finds in them. site.py makes the
site from the pages that pages.py renders. Both return bytes, and files.py writes them to disk.
course_copy.py copies the course for `qlib course`.
"""
