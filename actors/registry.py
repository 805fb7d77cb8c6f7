"""Who may do what. The Factory owns it, and pushes each change to every other actor's copy."""

from tidebook.messages.codes import Code
from tidebook.messages.envelope import Request
from tidebook.messages.factory import (
    FeeAccountSet,
    GlobalPauseSet,
    NonceRaised,
    RegistryChange,
    Role,
    RoleSet,
    RouterSet,
    SignerSet,
)
from tidebook.messages.letters import RegistryState
from tidebook.messages.outcomes import Refusal


class Registry:
    def __init__(self, state: RegistryState) -> None:
        self.network_id = state.network_id
        self.dev = state.dev
        self.fee_account = state.fee_account
        self.roles = set(state.roles)
        self.routers = dict(state.routers)
        self.signers = set(state.signers)
        self.nonce_floors = dict(state.nonce_floors)
        self.paused = state.paused
        self.offset_ms = state.offset_ms

    def apply(self, change: RegistryChange) -> None:
        if isinstance(change, RoleSet):
            self.roles.discard((change.account, change.role))
            if change.granted:
                self.roles.add((change.account, change.role))
        elif isinstance(change, SignerSet):
            self.signers.discard((change.account, change.key))
            if change.bound:
                self.signers.add((change.account, change.key))
        elif isinstance(change, RouterSet):
            self.routers.pop(change.key, None)
            if change.router is not None:
                self.routers[change.key] = change.router
        elif isinstance(change, NonceRaised):
            self.nonce_floors[change.account] = change.floor
        elif isinstance(change, FeeAccountSet):
            self.fee_account = change.account
        elif isinstance(change, GlobalPauseSet):
            self.paused = change.paused
        else:
            self.offset_ms = change.offset_ms

    def may_sign(self, account: bytes, signer: bytes | None) -> bool:
        return signer is None or signer == account or (account, signer) in self.signers

    def nonce_floor(self, account: bytes) -> int:
        return self.nonce_floors.get(account, 0)

    def check_signer(self, request: Request) -> Refusal | None:
        """For trading: the account's own key, or one bound to it."""
        if not self.may_sign(request.account, request.signer):
            return Refusal(Code.NOT_AUTHORIZED, "The key is not bound to this account.")
        return None

    def check_owner(self, request: Request) -> Refusal | None:
        """For anything that can move funds away: the account's own key."""
        if request.signer is not None and request.signer != request.account:
            return Refusal(Code.NOT_AUTHORIZED, "This needs the account's own key.")
        return None

    def check_role(self, request: Request, *roles: Role) -> Refusal | None:
        """The account's own key, and any one of the roles."""
        if not any((request.account, role) in self.roles for role in roles):
            return Refusal(Code.NOT_AUTHORIZED, f"This needs the {roles[0]} role.")
        return self.check_owner(request)

    def state(self) -> RegistryState:
        return RegistryState(
            self.network_id,
            self.dev,
            self.fee_account,
            sorted(self.roles),
            sorted(self.routers.items()),
            sorted(self.signers),
            sorted(self.nonce_floors.items()),
            self.paused,
            self.offset_ms,
        )
