// RUN: choreo-opt %s -p convert-while-to-cf | filecheck %s
// The branch around the loop is lowered with it. The one inside is left to `convert-scf-to-cf`.

func.func @f(%p: i1, %start: i64) {
  scf.if %p {
    %end = scf.while (%k = %start) : (i64) -> i64 {
      scf.condition(%p) %k : i64
    } do {
    ^body(%old: i64):
      %new = scf.if %p -> (i64) { scf.yield %old : i64 } else { scf.yield %start : i64 }
      scf.yield %new : i64
    }
  }
  func.return
}
// CHECK:      cf.cond_br %p
// CHECK:      cf.br [[GUARD:\^\w+]](%start : i64)
// CHECK-NEXT: [[GUARD]](%k: i64):
// CHECK-NEXT: cf.cond_br %p, [[BODY:\^\w+]](%k : i64), [[REST:\^\w+]](%k : i64)
// CHECK-NEXT: [[BODY]](%old: i64):
// CHECK-NEXT: %new = scf.if
// CHECK:      cf.br [[GUARD]](%new : i64)
// CHECK-NEXT: [[REST]](
