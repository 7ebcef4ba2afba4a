"""The keys of a plant file that say how SCADA tags and IDS alerts become its samples."""

import ipaddress
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..errors import DocumentError
from ..parsing.validation import Name, Section, describe

MOST_RULES = 200
MOST_RULE_VALUES = 2000  # In all rules together; each alert is held against every one.
LONGEST_LIST = 1000
MOST_HELD_PERIODS = 10_000

Seconds = Annotated[float, Field(ge=0, le=1e9)]


class FeedSection(Section):
    """How loose tag values are put on the plant's time grid. Times are in seconds."""

    lateness: Seconds = Field(default=30, description="How long a slot waits for tags that it lacks.")
    max_age: Seconds | None = Field(default=None, description="How long an unchanged reading is held.")
    silence: Seconds | None = Field(
        default=None, description="How long the feed may be silent before an alarm; 0 for no alarm."
    )
    in_order: bool = Field(default=False, description="Each tag's values arrive in the order of their times.")
    rho_tag: Name | dict[Name, Name] | None = Field(
        default=None, description="The tag that says whether commands arrived, or one for each input by name."
    )
    ids_tag: Name | None = Field(default=None, description="The tag with the intrusion detector's flag.")

    def check(self, period: float, inputs: Sequence[str], tags: Sequence[str], single: bool) -> Self:
        """Hold the section against the rest of the plant file."""
        if self.max_age is not None and self.max_age > MOST_HELD_PERIODS * period:
            raise DocumentError(f"feed.max_age: expected at most {MOST_HELD_PERIODS} periods")
        if isinstance(self.rho_tag, dict):
            if single:
                raise DocumentError("feed.rho_tag: expected one tag, as network.channels is 'single'")
            for name in self.rho_tag:
                if name not in inputs:
                    raise DocumentError(f"feed.rho_tag: expected the name of an input, got {describe(name)}")
        for tag in self.flag_tags:
            if tag in tags:
                raise DocumentError(f"feed: {describe(tag)} is already the tag of an input or output")
        return self

    @property
    def flag_tags(self) -> list[str]:
        rho = self.rho_tag.values() if isinstance(self.rho_tag, dict) else [self.rho_tag]
        return [tag for tag in dict.fromkeys([*rho, self.ids_tag]) if tag is not None]


def _network(text: str) -> str:
    try:
        ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise ValueError(
            f"expected an address such as 10.0.0.5 or 10.0.0.0/24, got {describe(text)}"
        ) from None
    return text


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


_Address = Annotated[str, AfterValidator(_network)]
_Port = Annotated[int, Field(ge=0, le=65535)]
_Signature = Annotated[Name, BeforeValidator(_as_text, json_schema_input_type=int | str)]
_SOME = Field(min_length=1, max_length=LONGEST_LIST)


def refuse_long_rules(rules: Any) -> Any:
    keys = [value for rule in _listed(rules) if isinstance(rule, dict) for value in rule.values()]
    if (count := sum(len(value) for value in keys if isinstance(value, list))) > MOST_RULE_VALUES:
        raise ValueError(f"expected at most {MOST_RULE_VALUES:,} listed values in all, got {count:,}")
    return rules


class IdsRule(Section):
    """An alert matches if it fits every key given. Each key takes one value or a list."""

    address: Annotated[
        list[_Address], _SOME, BeforeValidator(_listed, json_schema_input_type=str | list[str])
    ] = Field(default_factory=list, description="An address or network, at either end of the connection.")
    port: Annotated[list[_Port], _SOME, BeforeValidator(_listed, json_schema_input_type=int | list[int])] = (
        Field(default_factory=list, description="A port, at either end.")
    )
    signature: Annotated[
        list[_Signature], _SOME, BeforeValidator(_listed, json_schema_input_type=int | str | list[int | str])
    ] = Field(default_factory=list, description="Suricata's signature id or text, or Zeek's note.")
    hold: Seconds = Field(default=60, description="Seconds for which an alert keeps the flag raised.")

    @model_validator(mode="after")
    def _refuse_catch_all(self) -> Self:
        if not (self.address or self.port or self.signature):
            raise ValueError("expected an address, a port or a signature; signature '*' takes every alert")
        return self
