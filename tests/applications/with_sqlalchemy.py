"""SQLAlchemy's automapped classes, and Alembic's batch migrations."""

import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy.ext.automap import automap_base
from sqlalchemy.orm import Session
from story import FILE, PEOPLE, tell

engine = sa.create_engine(f"sqlite:///{FILE}")


def start() -> None:
    tables = sa.MetaData()
    sa.Table("shop", tables, sa.Column("id", sa.Integer, primary_key=True), sa.Column("name", sa.String))
    sa.Table("item", tables, sa.Column("id", sa.Integer, primary_key=True), sa.Column("label", sa.String),
             sa.Column("shop_id", sa.ForeignKey("shop.id")))
    tables.create_all(engine)
    open_shop("first")
    open_shop("second")


def classes() -> sa.util.Properties:
    base = automap_base()
    base.prepare(autoload_with=engine)
    return base.classes


def open_shop(who: str) -> None:
    mapped = classes()
    with Session(engine) as session, session.begin():
        session.add(mapped.item(label=who, shop=mapped.shop(name=who)))


def items(column: str) -> dict[str, object]:
    mapped = classes()
    with Session(engine) as session:
        return {item.shop.name: getattr(item, column) for item in session.scalars(sa.select(mapped.item))}


def rename(who: str) -> None:
    open_shop(who)
    if who == "ann":
        with engine.begin() as connection, Operations(MigrationContext.configure(connection)).batch_alter_table("item") as item:
            item.alter_column("label", new_column_name="title")


def backfill(who: str) -> None:
    open_shop(who)
    if who == "ann":
        with engine.begin() as connection:
            operations = Operations(MigrationContext.configure(connection))
            operations.add_column("item", sa.Column("unit", sa.String))
            operations.execute("UPDATE item SET unit = 'piece'")
            with operations.batch_alter_table("item") as item:
                item.alter_column("unit", nullable=False)


OWN = {name: name for name in ["first", "second", *PEOPLE]}
tell(start, {
    "shops": (open_shop, lambda: items("label") == OWN),
    "rename": (rename, lambda: items("title") == OWN),
    "backfill": (backfill, lambda: items("unit") == dict.fromkeys(OWN, "piece")),
})
