//! The flag example, line for line, with a `par` that forces its order.
//!
//! The test that uses this checks that the two agree.

use super::{Shared, par};

#[rustfmt::skip]
pub fn main() {
    let i = Shared::named("i", 0);
    let flag = Shared::named("flag", false);
    par(|p| {
        p.fork(|| {
            i.set(1);
            flag.set(true);
        });
        while !flag.get() {}
        println!("i is {}", i.get());
    });
}
