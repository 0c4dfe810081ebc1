"""OpenID Connect: the code flow with PKCE for people, bearer tokens for programs."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from http import HTTPStatus

import structlog
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.starlette_client import OAuth
from authlib.oauth2.claims import JWTClaims
from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import RedirectResponse, Response
from httpx2 import HTTPError

from stream_igmm.console.access.settings import LoginSettings
from stream_igmm.console.access.users import User, user_of

SIGN_IN = "/auth/login"
SIGNED_OUT = "/auth/signed-out"

_CALLBACK = "/auth/callback"
_CLOCK_SKEW = 30
_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]{0,1500}")


class Login:
    def __init__(self, settings: LoginSettings) -> None:
        self.settings = settings
        self._provider = OAuth().register(
            "provider",
            client_id=settings.client_id,
            client_secret=settings.client_secret,
            server_metadata_url=f"{settings.issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs={"scope": settings.scopes, "code_challenge_method": "S256"},
        )

    def routes(self) -> APIRouter:
        router = APIRouter(include_in_schema=False)
        router.add_api_route(SIGN_IN, self._begin)
        router.add_api_route(_CALLBACK, self._finish)
        router.add_api_route("/auth/logout", self._sign_out, methods=["POST"])
        return router

    async def identify(self, request: Request) -> User | None:
        """Who made the request, if it has a bearer token or a login that has not expired."""
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return await self._bearer(token.strip())
        if request.session.get("expires", 0) > time.time():
            return User(**request.session["user"])
        return None

    async def _bearer(self, token: str) -> User:
        """A JWT that the provider signed, for this client as its audience."""
        with self._asking_provider():
            claims = await self._provider.parse_id_token(
                {"id_token": token},
                nonce=None,
                claims_cls=JWTClaims,
                claims_options={
                    "iss": {"essential": True},
                    "sub": {"essential": True},
                    "exp": {"essential": True},
                    "aud": {"essential": True, "value": self.settings.client_id},
                },
                leeway=_CLOCK_SKEW,
            )
        return user_of(claims or {}, self.settings)

    async def _begin(self, request: Request, back: str = "/") -> Response:
        request.session["back"] = back if _LOCAL_PATH.fullmatch(back) else "/"
        with self._asking_provider():
            redirect: Response = await self._provider.authorize_redirect(
                request, self.settings.origin + _CALLBACK
            )
        return redirect

    async def _finish(self, request: Request) -> Response:
        with self._asking_provider():
            token = await self._provider.authorize_access_token(request, leeway=_CLOCK_SKEW)
        if "id_token" not in token:
            raise HTTPException(HTTPStatus.BAD_GATEWAY, "The login provider sent no ID token.")
        user, back = user_of(token["userinfo"], self.settings), request.session.get("back", "/")
        request.session.clear()
        request.session.update(user=asdict(user), expires=time.time() + self.settings.hours * 3600)
        structlog.get_logger().info("signed in", **asdict(user))
        return RedirectResponse(back, HTTPStatus.SEE_OTHER)

    async def _sign_out(self, request: Request) -> Response:
        request.session.clear()
        return Response(status_code=HTTPStatus.NO_CONTENT)

    @contextmanager
    def _asking_provider(self) -> Iterator[None]:
        try:
            yield
        except AuthlibBaseError as error:
            raise HTTPException(
                HTTPStatus.UNAUTHORIZED,
                f"The login was not accepted ({error.description or error.error}). Sign in again.",
                {"WWW-Authenticate": "Bearer"},
            ) from None
        except (HTTPError, ValueError) as error:
            structlog.get_logger().warning("login provider failed", detail=str(error))
            raise HTTPException(
                HTTPStatus.BAD_GATEWAY,
                f"The login provider at {self.settings.issuer} gave no usable answer. "
                "Try again, or check --oidc-issuer.",
            ) from None
