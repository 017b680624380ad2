"""A toy channel that is slow, and has its own stamps."""

from typing import Annotated, TypedDict

from ingest.channels import Channel
from stream_core.fields import Field, Number, fields_of
from stream_core.processor import ChannelMean


class SkinRow(TypedDict, total=False):
    skin_c: Annotated[Number, Field("Skin temperature", "°C", "What a toy thermometer reads.", digits=1)]


class Skin(ChannelMean):
    CHANNEL = Channel("skin", "°C", ("skin_c",), limits=(0, 50))
    FIELDS = fields_of(SkinRow, group="Toys")
    HOLD_S = 10
