//! The loops whose bits are compared were vectorised.
//!
//! One right-hand side for each method has an operation that nothing else in this program does on
//! vectors. Its packed instruction must be in the program, for both widths.

use std::process::Command;

#[test]
fn the_right_hand_sides_run_in_vector_instructions() {
    let mut objdump = Command::new("objdump");
    objdump.args(["--disassemble", "--no-show-raw-insn"]);
    let output = objdump.arg(std::env::current_exe().unwrap()).output();
    let listing = String::from_utf8(output.expect("objdump, of binutils").stdout).unwrap();
    for (method, instruction, register) in [
        ("RungeKutta", "vsqrtpd", "%zmm"),
        ("RungeKutta", "vsqrtpd", "%ymm"),
        // Rounding down, with no exception.
        ("Picard", "vrndscalepd $0x9", "%zmm"),
        ("Picard", "vroundpd $0x9", "%ymm"),
    ] {
        let is_there = |line: &str| line.contains(instruction) && line.contains(register);
        assert!(
            listing.lines().any(is_there),
            "{method} is scalar: no {instruction} on {register}"
        );
    }
}
