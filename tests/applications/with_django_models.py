"""A Django project's own models, with a generic relation, ordered rows, deletes and the schema editor's migrations."""

import django
from django.apps import AppConfig
from django.conf import settings
from story import FILE, PEOPLE, tell


class Shop(AppConfig):
    name, label, path = __name__, "shop", "."


settings.configure(
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": FILE}},
    INSTALLED_APPS=["django.contrib.contenttypes", "__main__.Shop"],
    DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
)
django.setup()

from django.contrib.contenttypes.fields import GenericForeignKey
from django.contrib.contenttypes.models import ContentType
from django.core.management import call_command
from django.db import connection, models


class Model(models.Model):
    class Meta:
        abstract = True
        app_label = "shop"


class Tag(Model):
    name = models.TextField(unique=True)
    created = models.DateTimeField(auto_now_add=True)


class Product(Model):
    name = models.TextField()
    stock = models.IntegerField(default=100)
    modified = models.DateTimeField(auto_now=True)
    tags = models.ManyToManyField(Tag)


class Book(Product):
    author = models.TextField()

    class Meta:
        app_label = "shop"


class Sale(Model):
    product = models.ForeignKey(Product, models.CASCADE)
    quantity = models.IntegerField()
    seller = models.TextField()


class Photo(Model):
    product = models.ForeignKey(Product, models.CASCADE)
    caption = models.TextField()

    class Meta:
        app_label = "shop"
        order_with_respect_to = "product"


class Note(Model):
    content_type = models.ForeignKey(ContentType, models.CASCADE)
    object_id = models.PositiveIntegerField()
    about = GenericForeignKey()
    text = models.TextField()


def start() -> None:
    call_command("migrate", verbosity=0)
    with connection.schema_editor() as editor:
        for model in [Tag, Product, Book, Sale, Photo, Note]:
            editor.create_model(model)
    for name in ["tea", "ann", "bob"]:
        Photo.objects.create(product=Product.objects.create(name=name), caption="old")


def tea() -> Product:
    return Product.objects.get(name="tea")


def add_book(who: str) -> None:
    book = Book.objects.create(name=f"by {who}", author=who)
    book.tags.add(Tag.objects.get_or_create(name="new")[0], Tag.objects.create(name=who))
    Note.objects.create(about=book, text=who)


def books_are_whole() -> bool:
    tags = {book.author: sorted(tag.name for tag in book.tags.all()) for book in Book.objects.all() if book.name == f"by {book.author}"}
    notes = sorted((note.text, note.about.author) for note in Note.objects.all())
    return tags == {who: [who, "new"] for who in PEOPLE} and notes == [(who, who) for who in PEOPLE]


def sell(who: str) -> None:
    product = tea()
    Sale.objects.create(product=product, quantity=3, seller=who)
    product.stock -= 3
    product.save()


def replace(who: str) -> None:
    Product.objects.get(name=who).delete()
    Photo.objects.create(product=Product.objects.create(name=f"new {who}"), caption=who)


def photos() -> list[tuple[str, str]]:
    return sorted((photo.product.name, photo.caption) for photo in Photo.objects.all())


def add_field(who: str) -> None:
    Product.objects.create(name=f"new {who}")
    if who == "ann":
        unit = models.TextField(default="piece")
        unit.contribute_to_class(Product, "unit")
        with connection.schema_editor() as editor:
            editor.add_field(Product, unit)


def units() -> list[str]:
    return [product.unit for product in Product.objects.raw("SELECT * FROM shop_product")]


tell(start, {
    "books": (add_book, books_are_whole),
    "stock": (sell, lambda: tea().stock == 94),
    "ordered": (lambda who: Photo.objects.create(product=tea(), caption=who),
                lambda: [photo._order for photo in tea().photo_set.all()] == [0, 1, 2]),
    "deletes": (replace, lambda: photos() == [("new ann", "ann"), ("new bob", "bob"), ("tea", "old")]),
    "new_field": (add_field, lambda: units() == 5 * ["piece"]),
})
