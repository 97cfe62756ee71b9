use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

static mut COUNT: u32 = 0;
static READY: AtomicBool = AtomicBool::new(false);

fn main() {
    let counter = thread::spawn(|| {
        unsafe { COUNT += 1 };
        READY.store(true, Ordering::Release);
    });
    while !READY.load(Ordering::Relaxed) {}
    println!("the count is {}", unsafe { COUNT });
    counter.join().unwrap();
}
