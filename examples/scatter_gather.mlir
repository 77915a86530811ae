// The abstract method of scatter_gather.pvl, for native code. It finds the root bit by bit.
func.func @Worker.solve(%n: i64) -> i64 {
  %zero = arith.constant 0 : i64
  %one = arith.constant 1 : i64
  %bits = arith.constant 32 : i64
  %highest = arith.constant 2147483648 : i64
  %root = scf.for %k = %zero to %bits step %one iter_args(%known = %zero) -> (i64) : i64 {
    %bit = arith.shrui %highest, %k : i64
    %guess = arith.ori %known, %bit : i64
    %square = arith.muli %guess, %guess : i64
    %fits = arith.cmpi ule, %square, %n : i64
    %next = arith.select %fits, %guess, %known : i64
    scf.yield %next : i64
  }
  return %root : i64
}
