"""Filling a page's template. Users' text is escaped, and files are embedded, so that a page works offline."""

from base64 import b64encode

from jinja2 import Environment, PackageLoader


def render(template: str, **values: object) -> str:
    return Environment(loader=PackageLoader(__package__, ""), autoescape=True).get_template(template).render(values)


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(content).decode()}"
