"""Encodes and decodes the part of Sparkplug's protobuf payload that Ariete uses."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

Value = bool | int | float | str | None


class DataType(IntEnum):
    INT64 = 4
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12


class Metric(NamedTuple):
    name: str
    datatype: DataType
    value: Value
    is_historical: bool = False


_PAYLOAD = (("timestamp", 1, "uint64"), ("metrics", 2, "message"), ("seq", 3, "uint64"))
_METRIC = (
    ("name", 1, "string"),
    ("timestamp", 3, "uint64"),
    ("datatype", 4, "uint32"),
    ("is_historical", 5, "bool"),
    ("is_null", 7, "bool"),
    ("int_value", 10, "uint32"),
    ("long_value", 11, "uint64"),
    ("float_value", 12, "float"),
    ("double_value", 13, "double"),
    ("boolean_value", 14, "bool"),
    ("string_value", 15, "string"),
)
_VALUE_FIELDS = {
    DataType.INT64: "long_value",
    DataType.DOUBLE: "double_value",
    DataType.BOOLEAN: "boolean_value",
    DataType.STRING: "string_value",
}


def _payload_class() -> Any:
    field_type = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug", syntax="proto2")
    for title, fields in (("Metric", _METRIC), ("Payload", _PAYLOAD)):
        message = file.message_type.add(name=title)
        for name, number, kind in fields:
            field = message.field.add(
                name=name, number=number, type=getattr(field_type, f"TYPE_{kind.upper()}")
            )
            field.label = field_type.LABEL_OPTIONAL
            if kind == "message":
                field.label, field.type_name = field_type.LABEL_REPEATED, ".Metric"
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


def encode(
    metrics: Iterable[Metric], time_s: float, seq: int | None, measured_s: float | None = None
) -> bytes:
    payload = _Payload(timestamp=round(time_s * 1000), seq=seq)
    for metric in metrics:
        value = {"is_null": True} if metric.value is None else {_VALUE_FIELDS[metric.datatype]: metric.value}
        payload.metrics.add(
            name=metric.name,
            timestamp=round((measured_s or time_s) * 1000),
            datatype=metric.datatype,
            is_historical=metric.is_historical or None,
            **value,
        )
    return bytes(payload.SerializeToString())


def decode(data: bytes) -> tuple[float | None, dict[str, Value]]:
    """Return a command payload's time and values. An unreadable one has neither."""
    try:
        payload = _Payload.FromString(data)
    except DecodeError:
        return None, {}
    values = {
        metric.name: value
        for metric in payload.metrics
        for field, value in metric.ListFields()
        if field.name.endswith("_value") and not metric.is_null and isinstance(metric.name, str)
    }
    return payload.timestamp / 1000 or None, values
