"""Gives the gallery a picture from each notebook, and lets other pictures open at full size."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.osutil import relative_uri

GALLERY = "notebooks/README"
COVER = "tag_cover"  # The class of a notebook's cell that has the tag "cover".


def cover(app: Sphinx, notebook: str) -> nodes.image:
    for cell in app.env.get_doctree(notebook).findall(nodes.container):
        if COVER in cell["classes"] and (image := cell.next_node(nodes.image)):
            return image.deepcopy()
    raise ValueError(f'{notebook} needs the tag "cover" on a cell that draws a picture.')


def illustrate(app: Sphinx, gallery: nodes.document) -> None:
    """Each item of its list starts with a link to a notebook."""
    for item in gallery.findall(nodes.list_item):
        link = item.next_node(nodes.reference)
        image = cover(app, f"notebooks/{link['refuri'].removesuffix('.html')}")
        image["alt"] = link.astext()
        item.insert(
            0, nodes.paragraph("", "", nodes.reference("", "", image, refuri=link["refuri"]))
        )
        item["classes"].append("card")


def link_to_full_size(app: Sphinx, tree: nodes.document, page: str) -> None:
    """A map of three panels is too small to read on a phone."""
    for image in list(tree.findall(nodes.image)):
        if not isinstance(image.parent, nodes.reference):
            _, name = app.env.images[image["uri"]]
            link = nodes.reference(refuri=relative_uri(page, f"_images/{name}"), internal=True)
            image.replace_self(link)
            link.append(image)


def on_resolved(app: Sphinx, tree: nodes.document, page: str) -> None:
    if page == GALLERY:
        illustrate(app, tree)
    link_to_full_size(app, tree, page)


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", on_resolved)
