// RUN: choreo-opt %s --cp-project | filecheck %s
// RUN: choreo-opt %s -p ep-project,ep-to-pvl | filecheck %s
// RUN: not choreo-opt %s --cp-project -t pvl 2>&1 | filecheck %s --check-prefix=REFUSED
// RUN: not choreo-opt %s -t viper 2>&1 | filecheck %s --check-prefix=REFUSED
// RUN: not choreo-opt %s -t python 2>&1 | filecheck %s --check-prefix=REFUSED

// Our passes leave other dialects alone, and a target refuses them by name.
func.func private @outside()
pvl.class @C {
  pvl.constructor @constructor(%this: !pvl.ref<@C>) {}
}
chor.choreography @P(%N: !pvl.int) {
  %a = chor.endpoint "a" {
    %new = pvl.new @C::@constructor() : !pvl.ref<@C>
    pvl.yield %new
  } : !pvl.ref<@C>
  chor.run {
    pvl.body {
      %token = "test.op"(%N) {first} : (!pvl.int) -> i32
      "test.op"(%token) {second} : (i32) -> ()
    }
  }
}
// CHECK:      func.func private @outside()
// CHECK:      %token = "test.op"(%N{{.*}}) {first}
// CHECK-NEXT: "test.op"(%token) {second}
// REFUSED: the operation func.func cannot be written as
// REFUSED: the operation test.op cannot be written as
