// SPDX-License-Identifier: GPL-2.0

//! The vsasctl program.

fn main() -> std::process::ExitCode {
    vsasctl::main()
}
