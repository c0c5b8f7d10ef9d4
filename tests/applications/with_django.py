"""Django's admin site, used through its own forms."""

import django
from django.conf import settings
from story import FILE, PEOPLE, tell

APPS = ["admin", "auth", "contenttypes", "sessions", "messages"]
MIDDLEWARE = ["sessions.middleware.Session", "auth.middleware.Authentication", "messages.middleware.Message"]
settings.configure(
    SECRET_KEY="only for tests",
    ALLOWED_HOSTS=["testserver"],
    ROOT_URLCONF=__name__,
    STATIC_URL="/static/",
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": FILE}},
    INSTALLED_APPS=[f"django.contrib.{app}" for app in APPS],
    MIDDLEWARE=[f"django.contrib.{name}Middleware" for name in MIDDLEWARE],
    PASSWORD_HASHERS=["django.contrib.auth.hashers.MD5PasswordHasher"],
)
django.setup()

from django.contrib import admin
from django.contrib.admin.models import LogEntry
from django.contrib.auth.models import Group, User
from django.core.management import call_command
from django.test import Client
from django.urls import path

urlpatterns = [path("admin/", admin.site.urls)]


def start() -> None:
    call_command("migrate", verbosity=0)
    User.objects.create_superuser("root")


def submit(model: str, **form: object) -> None:
    client = Client()
    client.force_login(User.objects.get(username="root"))
    assert client.post(f"/admin/auth/{model}/add/", form).status_code == 302


def add_user(who: str) -> None:
    submit("user", username=who, password1="secret", password2="secret", usable_password="true")


def join_editors(who: str) -> None:
    submit("group", name=f"{who}'s own")
    submit("group", name="editors")
    add_user(who)
    User.objects.get(username=who).groups.add(Group.objects.get(name="editors"))


def log_is_true(entries: int) -> bool:
    log = LogEntry.objects.all()
    return len(log) == entries and all(str(entry.get_edited_object()) == entry.object_repr for entry in log)


def editors() -> list[str]:
    return sorted(user.username for user in Group.objects.get(name="editors").user_set.all())


tell(start, {
    "users": (add_user, lambda: log_is_true(2)),
    "groups": (lambda who: submit("group", name=who, permissions=[1, 2]), lambda: log_is_true(2)),
    "one_group": (join_editors, lambda: log_is_true(6) and editors() == PEOPLE),
})
