"""`make generate`."""

from tests.generators import client_methods, messages_page

for path, text in client_methods.render().items():
    path.write_text(text, "utf-8")
messages_page.PAGE.write_text(messages_page.Page().render(), "utf-8")
