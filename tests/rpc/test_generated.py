import subprocess
import sys
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

from installing import ROOT
from starris.v1 import loop_pb2, solver_pb2


def test_the_generated_code_is_that_of_the_proto():
    buf = [Path(sys.executable).with_name("buf"), "build", ROOT / "proto", "--exclude-source-info"]
    built = subprocess.check_output([*buf, "--as-file-descriptor-set", "--output", "-"])
    for contract, pb in zip(FileDescriptorSet.FromString(built).file, (solver_pb2, loop_pb2), strict=True):
        for message in contract.message_type:
            for field in message.field:
                field.ClearField("json_name")  # protoc leaves the default out
        assert FileDescriptorProto.FromString(pb.DESCRIPTOR.serialized_pb) == contract, "run make proto"
