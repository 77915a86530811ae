"""
Builds the two functions that use MPI. A send never waits: the runtime keeps its buffer and its
request until MPI is done with them, so nothing depends on how much MPI buffers.
"""

from xdsl.dialects import arith, func, llvm, mpi
from xdsl.dialects.builtin import FunctionType, UnrealizedConversionCastOp, i32, i64
from xdsl.ir import SSAValue

from choreo_passes.to_std.code import Integer
from choreo_passes.to_std.functions import Function

SEND, RECEIVE = "choreo_send", "choreo_receive"
POINTER = llvm.LLVMPointerType()


class Transport(Function):
    def narrow(self, value: Integer) -> SSAValue:
        return self.result(arith.TruncIOp(self.integer(value), i32))

    def start(
        self, kind: type[mpi.IsendOp | mpi.IrecvOp], buffer: SSAValue, *numbers: SSAValue
    ) -> SSAValue:
        """Begin to transfer words with a peer under a tag. It gives the request's address."""
        words, peer, tag = map(self.narrow, numbers)
        requests = self.result(mpi.AllocateTypeOp(mpi.RequestType, self.narrow(1)))
        request = self.result(mpi.VectorGetOp(requests, self.narrow(0)))
        self.put(kind(buffer, words, self.result(mpi.GetDtypeOp(i64)), peer, tag, request))
        return self.result(UnrealizedConversionCastOp.get([request], [POINTER]))

    def define_send(self) -> None:
        self.begin(SEND, FunctionType.from_lists([POINTER, i64, i64, i64], []))
        buffer, words, peer, tag = self.block.args
        self.tell("sent", self.start(mpi.IsendOp, buffer, words, peer, tag), peer, tag)
        self.put(func.ReturnOp())

    def define_receive(self) -> None:
        """It gives the first word. The rest stay in the runtime's inbox."""
        self.begin(RECEIVE, FunctionType.from_lists([i64] * 4, [i64]))
        words, peer, tag, site = self.block.args
        request = self.start(mpi.IrecvOp, self.ask("inbox", words, gives=POINTER), words, peer, tag)
        self.put(func.ReturnOp(self.ask("await", request, peer, tag, site)))
