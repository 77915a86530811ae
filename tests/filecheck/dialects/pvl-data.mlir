// RUN: choreo-opt %s | choreo-opt --print-op-generic | choreo-opt | filecheck %s

pvl.enum @Op ["Put", "Get"]
pvl.method @m(%i: !pvl.int, %f: !pvl.float64) {
  pvl.body {
    %text = pvl.string "a\0Ab"
    %put = pvl.case "Put" : !pvl.enum<@Op>
    %half = pvl.float 5.000000e-01 : f64
    %near = pvl.to_float %i
    %minus = pvl.negf %f
    %addf = pvl.addf %f, %f : !pvl.float64
    %subf = pvl.subf %f, %f : !pvl.float64
    %mulf = pvl.mulf %f, %f : !pvl.float64
    %divf = pvl.divf %f, %f : !pvl.float64
    %ltf = pvl.ltf %f, %f : !pvl.bool
    %lef = pvl.lef %f, %f : !pvl.bool
    %gtf = pvl.gtf %f, %f : !pvl.bool
    %gef = pvl.gef %f, %f : !pvl.bool
    %eqf = pvl.eqf %f, %f : !pvl.bool
    %nef = pvl.nef %f, %f : !pvl.bool
    %power = pvl.pow %i, %i : !pvl.int
    %u = pvl.some [%i] : !pvl.option<!pvl.int>
    %got = pvl.get %u : !pvl.int
    %other = pvl.get_or_else %u, %i : !pvl.int
    %t = pvl.tuple [%i, %f] : !pvl.tuple<!pvl.int, !pvl.float64>
    %fst = pvl.first %t : !pvl.int
    %snd = pvl.second %t : !pvl.float64
    %m = pvl.map [%i, %i] : !pvl.map<!pvl.int, !pvl.int>
    %keys = pvl.keys %m : !pvl.set<!pvl.int>
    %values = pvl.values %m : !pvl.set<!pvl.int>
    %found = pvl.lookup %m, %i : !pvl.int
    %more = pvl.insert %m[%i], %i : !pvl.map<!pvl.int, !pvl.int>
    %less = pvl.remove %m, %i : !pvl.map<!pvl.int, !pvl.int>
    %s = pvl.seq_range %i, %i : !pvl.seq<!pvl.int>
    %shorter = pvl.remove_at %s, %i : !pvl.seq<!pvl.int>
    %within = pvl.subset %keys, %values : !pvl.bool
  }
}

// CHECK: pvl.enum @Op ["Put", "Get"]
// CHECK-NEXT: pvl.method @m(%i: !pvl.int, %f: !pvl.float64) {
// CHECK-NEXT: pvl.body {
// CHECK-NEXT: %text = pvl.string "a\0Ab"
// CHECK-NEXT: %put = pvl.case "Put" : !pvl.enum<@Op>
// CHECK-NEXT: %half = pvl.float 5.000000e-01 : f64
// CHECK-NEXT: %near = pvl.to_float %i
// CHECK-NEXT: %minus = pvl.negf %f
// CHECK-NEXT: %addf = pvl.addf %f, %f : !pvl.float64
// CHECK-NEXT: %subf = pvl.subf %f, %f : !pvl.float64
// CHECK-NEXT: %mulf = pvl.mulf %f, %f : !pvl.float64
// CHECK-NEXT: %divf = pvl.divf %f, %f : !pvl.float64
// CHECK-NEXT: %ltf = pvl.ltf %f, %f : !pvl.bool
// CHECK-NEXT: %lef = pvl.lef %f, %f : !pvl.bool
// CHECK-NEXT: %gtf = pvl.gtf %f, %f : !pvl.bool
// CHECK-NEXT: %gef = pvl.gef %f, %f : !pvl.bool
// CHECK-NEXT: %eqf = pvl.eqf %f, %f : !pvl.bool
// CHECK-NEXT: %nef = pvl.nef %f, %f : !pvl.bool
// CHECK-NEXT: %power = pvl.pow %i, %i : !pvl.int
// CHECK-NEXT: %u = pvl.some [%i] : !pvl.option<!pvl.int>
// CHECK-NEXT: %got = pvl.get %u : !pvl.int
// CHECK-NEXT: %other = pvl.get_or_else %u, %i : !pvl.int
// CHECK-NEXT: %t = pvl.tuple [%i, %f] : !pvl.tuple<!pvl.int, !pvl.float64>
// CHECK-NEXT: %fst = pvl.first %t : !pvl.int
// CHECK-NEXT: %snd = pvl.second %t : !pvl.float64
// CHECK-NEXT: %m = pvl.map [%i, %i] : !pvl.map<!pvl.int, !pvl.int>
// CHECK-NEXT: %keys = pvl.keys %m : !pvl.set<!pvl.int>
// CHECK-NEXT: %values = pvl.values %m : !pvl.set<!pvl.int>
// CHECK-NEXT: %found = pvl.lookup %m, %i : !pvl.int
// CHECK-NEXT: %more = pvl.insert %m[%i], %i : !pvl.map<!pvl.int, !pvl.int>
// CHECK-NEXT: %less = pvl.remove %m, %i : !pvl.map<!pvl.int, !pvl.int>
// CHECK-NEXT: %s = pvl.seq_range %i, %i : !pvl.seq<!pvl.int>
// CHECK-NEXT: %shorter = pvl.remove_at %s, %i : !pvl.seq<!pvl.int>
// CHECK-NEXT: %within = pvl.subset %keys, %values : !pvl.bool
// CHECK-NEXT: }
// CHECK-NEXT: }
