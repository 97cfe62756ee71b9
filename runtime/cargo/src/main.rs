//! `cargo workmem`.

fn main() {}
