// RUN: not choreo-opt %s --split-input-file 2>&1 | filecheck %s

// The verifiers of `pvl`.

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.constant: no such constant of this type
// CHECK-NEXT: %0 = "pvl.constant"() <{value = #builtin.int<2>}> : () -> !p
    %0 = "pvl.constant"() <{value = #builtin.int<2>}> : () -> !pvl.bool
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.add: does not take int and boolean to int
// CHECK-NEXT: %0 = pvl.add %n, %p : !pvl.int
    %0 = pvl.add %n, %p : !pvl.int
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.update: expected int, found boolean
// CHECK-NEXT: %0 = pvl.update %s[%n], %p : !pvl.seq<!pvl.int>
    %0 = pvl.update %s[%n], %p : !pvl.seq<!pvl.int>
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.collection: expected int, found boolean
// CHECK-NEXT: %0 = pvl.collection [%p] : !pvl.seq<!pvl.int>
    %0 = pvl.collection [%p] : !pvl.seq<!pvl.int>
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.neg: has the wrong result type
// CHECK-NEXT: %0 = pvl.neg %n : !pvl.rational
    %0 = pvl.neg %n : !pvl.rational
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.or: expected boolean, found int
// CHECK-NEXT: %0 = pvl.or %p { pvl.yield %n } : !pvl.bool
    %0 = pvl.or %p { pvl.yield %n } : !pvl.bool
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.select: expected int, found boolean
// CHECK-NEXT: %0 = pvl.select %p { pvl.yield %n } else { pvl.yield %p } :
    %0 = pvl.select %p { pvl.yield %n } else { pvl.yield %p } : !pvl.int
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.let: binds exactly one variable
// CHECK-NEXT: %0 = pvl.let %n { pvl.yield %n } : !pvl.int
    %0 = pvl.let %n { pvl.yield %n } : !pvl.int
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.cell: has the wrong type
// CHECK-NEXT: %0 = pvl.cell %a[%n] : !pvl.place<!pvl.bool>
    %0 = pvl.cell %a[%n] : !pvl.place<!pvl.bool>
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
    %v = pvl.var : !pvl.place<!pvl.int>
// CHECK: error: pvl.read: has the wrong type
// CHECK-NEXT: %0 = pvl.read %v : !pvl.bool
    %0 = pvl.read %v : !pvl.bool
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.new_array: needs a size
// CHECK-NEXT: %0 = pvl.new_array : !pvl.array<!pvl.int>
    %0 = pvl.new_array : !pvl.array<!pvl.int>
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.new_array: has more sizes than dimensions
// CHECK-NEXT: %0 = pvl.new_array %n, %n : !pvl.array<!pvl.int>
    %0 = pvl.new_array %n, %n : !pvl.array<!pvl.int>
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.forall: must bind a variable
// CHECK-NEXT: %0 = pvl.forall { pvl.yield %p } : !pvl.bool
    %0 = pvl.forall { pvl.yield %p } : !pvl.bool
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.trigger: must keep its operand's type
// CHECK-NEXT: %0 = pvl.trigger %n : !pvl.bool
    %0 = pvl.trigger %n : !pvl.bool
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
    %v = pvl.var : !pvl.place<!pvl.int>
// CHECK: error: pvl.trigger: marks a value
// CHECK-NEXT: %0 = pvl.trigger %v : !pvl.place<!pvl.int>
    %0 = pvl.trigger %v : !pvl.place<!pvl.int>
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
    %v = pvl.var : !pvl.place<!pvl.int>
// CHECK: error: pvl.perm: takes a field or an array cell
// CHECK-NEXT: %0 = pvl.perm %v, %n
    %0 = pvl.perm %v, %n
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.scale: expected resource, found int
// CHECK-NEXT: %0 = pvl.scale %n, %n
    %0 = pvl.scale %n, %n
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.yield: takes exactly one value
// CHECK-NEXT: pvl.assert { pvl.yield %p, %p }
    pvl.assert { pvl.yield %p, %p }
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.assert: expected resource, found int
// CHECK-NEXT: pvl.assert { pvl.yield %n }
    pvl.assert { pvl.yield %n }
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.assert: its region must take ()
// CHECK-NEXT: pvl.assert (%k: !pvl.int) { pvl.yield %p }
    pvl.assert (%k: !pvl.int) { pvl.yield %p }
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.assert: its region must end in pvl.yield
// CHECK-NEXT: pvl.assert {}
    pvl.assert {}
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.var: expected int, found boolean
// CHECK-NEXT: %v = pvl.var %p : !pvl.place<!pvl.int>
    %v = pvl.var %p : !pvl.place<!pvl.int>
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
    %v = pvl.var : !pvl.place<!pvl.int>
// CHECK: error: pvl.write: expected int, found boolean
// CHECK-NEXT: pvl.write %v, %p
    pvl.write %v, %p
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.if: its body must not yield
// CHECK-NEXT: pvl.if %p { pvl.yield %p } else {}
    pvl.if %p { pvl.yield %p } else {}
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.while: expected boolean, found int
// CHECK-NEXT: pvl.while {} if { pvl.yield %n } do {}
    pvl.while {} if { pvl.yield %n } do {}
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.par: must end in pvl.body
// CHECK-NEXT: pvl.par [%n to %n] (%i: !pvl.int) {}
    pvl.par [%n to %n] (%i: !pvl.int) {}
  }
}

// -----

pvl.method @m(%n: !pvl.int, %p: !pvl.bool, %s: !pvl.seq<!pvl.int>, %a: !pvl.array<!pvl.int>) {
  pvl.body {
// CHECK: error: pvl.par: takes a lower and an upper bound
// CHECK-NEXT: pvl.par [%n] (%i: !pvl.int) { pvl.body {} }
    pvl.par [%n] (%i: !pvl.int) { pvl.body {} }
  }
}

// -----

pvl.class @C {
// CHECK: error: pvl.method: its first argument must be `this`
// CHECK-NEXT: pvl.method @m() {}
  pvl.method @m() {}
}

// -----

// CHECK: error: pvl.method: has a parameter that is not data
// CHECK-NEXT: pvl.method @m(%r: !pvl.resource) {}
pvl.method @m(%r: !pvl.resource) {}

// -----

// CHECK: error: pvl.method: has more `given` parameters than parameters
// CHECK-NEXT: "pvl.method"() <{sym_name = "m", given_count = #builtin.int<
"pvl.method"() <{sym_name = "m", given_count = #builtin.int<1>}> ({ ^bb0: }) : () -> ()

// -----

// CHECK: error: pvl.function: only a method can yield
// CHECK-NEXT: pvl.function @f() yields(%r: !pvl.place<!pvl.int>) -> !pvl.i
pvl.function @f() yields(%r: !pvl.place<!pvl.int>) -> !pvl.int {}

// -----

// CHECK: error: pvl.predicate: has no result
// CHECK-NEXT: pvl.predicate @p() -> !pvl.int {}
pvl.predicate @p() -> !pvl.int {}

// -----

pvl.class @C {
// CHECK: error: pvl.run: cannot be static
// CHECK-NEXT: pvl.run static @run() {}
  pvl.run static @run() {}
}

// -----

// CHECK: error: pvl.method: cannot be implicit
// CHECK-NEXT: pvl.method implicit @m() {}
pvl.method implicit @m() {}

// -----

// CHECK: error: pvl.predicate: has nothing to inline
// CHECK-NEXT: pvl.predicate inline @p() {}
pvl.predicate inline @p() {}

// -----

// CHECK: error: pvl.function: needs a result type
// CHECK-NEXT: pvl.function @f() {}
pvl.function @f() {}

// -----

pvl.adt @T {
// CHECK: error: pvl.function: in a data type has only a signature
// CHECK-NEXT: pvl.function @f(%n: !pvl.int) -> !pvl.int { pvl.definition {
  pvl.function @f(%n: !pvl.int) -> !pvl.int { pvl.definition { pvl.yield %n } }
}

// -----

pvl.class @C {
// CHECK: error: pvl.run: takes only `this`
// CHECK-NEXT: pvl.run @run(%this: !pvl.ref<@C>, %n: !pvl.int) {}
  pvl.run @run(%this: !pvl.ref<@C>, %n: !pvl.int) {}
}
