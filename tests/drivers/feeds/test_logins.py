import io

import keyring
import pytest
from keyring.backend import KeyringBackend

from glucopulse.drivers import terminal
from glucopulse.drivers.feeds import save_login
from glucopulse.drivers.feeds.logins import Login
from glucopulse.sdk import Address, DeviceError, InputError

SAVED = {"username": "saved-user", "password": "saved-password"}


@pytest.fixture
def vault():
    entries = {}

    class Memory(KeyringBackend):
        priority = -1

        def get_password(self, service, username):
            return entries.get((service, username))

        def set_password(self, service, username, password):
            entries[service, username] = password

        def delete_password(self, service, username):
            del entries[service, username]

    before = keyring.get_keyring()
    keyring.set_keyring(Memory())
    yield entries
    keyring.set_keyring(before)


async def resolved(**given):
    login = Login(Address("dexcom", "us"), "Dexcom", **(dict.fromkeys(SAVED) | given))
    found = [await login.require(field) for field in SAVED]
    assert found[1] not in repr(login)
    return found


async def test_arguments_come_before_the_environment_and_that_before_the_keyring(
    vault, monkeypatch
):
    save_login("dexcom://us", SAVED)
    assert await resolved() == ["saved-user", "saved-password"]
    monkeypatch.setenv("GLUCOPULSE_DEXCOM_PASSWORD", "from-environment")
    assert await resolved() == ["saved-user", "from-environment"]
    assert await resolved(password="given") == ["saved-user", "given"]


async def test_a_saved_password_is_not_tried_on_another_account(vault):
    save_login("dexcom://us", SAVED)
    with pytest.raises(DeviceError, match="GLUCOPULSE_DEXCOM_PASSWORD"):
        await resolved(username="someone-else")


async def test_a_token_is_saved_for_its_own_site_and_can_be_forgotten(vault):
    save_login("nightscout+https://one.invalid/", {"token": "for-one"})
    tokens = [
        await Login(Address("nightscout+https", site), "Nightscout", token=None).find("token")
        for site in ("one.invalid", "two.invalid")
    ]
    assert tokens == ["for-one", None]
    for _ in range(2):
        save_login("nightscout+https://one.invalid", None)
    assert vault == {}


async def test_only_a_terminal_is_asked(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("typed-user\n"))
    with pytest.raises(DeviceError) as caught:
        await resolved()
    assert (caught.value.reason, capsys.readouterr().err) == ("no-login", "")

    async def typed():
        return "typed-user"

    monkeypatch.setattr(terminal, "is_interactive", lambda: True)
    monkeypatch.setattr(terminal, "read_line", typed)
    monkeypatch.setattr("getpass.getpass", lambda prompt, stream: "hidden")
    assert await resolved() == ["typed-user", "hidden"]


@pytest.mark.parametrize(
    ("address", "login", "words"),
    [
        ("dexcom://us", SAVED, "locked or absent"),
        ("dexcom://us", {"token": "x"}, "username and a password"),
        ("typed://", SAVED, "takes no login"),
    ],
)
def test_a_login_that_was_not_saved_is_an_error(address, login, words):
    with pytest.raises(InputError, match=words):
        save_login(address, login)
