//! Tests whose threads wait for good, beside ones that only seem to.

use std::io::{Read, pipe};
use std::process::{Command, Stdio};
use std::sync::{Barrier, Condvar, Mutex, mpsc};
use std::thread;
use std::time::Duration;

#[test]
fn stuck_on_locks_in_opposite_orders() {
    let (locks, both_hold_one) = ([Mutex::new(()), Mutex::new(())], Barrier::new(2));
    let take = |first: usize| drop((locks[first].lock(), both_hold_one.wait(), locks[1 - first].lock()));
    thread::scope(|scope| {
        scope.spawn(|| take(0));
        take(1);
    });
}

#[test]
fn stuck_after_a_lost_notification() {
    let (lock, changed) = (Mutex::new(()), Condvar::new());
    thread::scope(|scope| _ = scope.spawn(|| changed.notify_one()));
    drop(changed.wait(lock.lock().unwrap()));
}

#[test]
fn stuck_on_its_own_pipe() {
    let (mut reader, _writer) = pipe().unwrap();
    thread::spawn(move || reader.read(&mut [0])).join().unwrap().unwrap();
}

#[test]
fn waits_for_a_time_out() {
    let (_sender, receiver) = mpsc::channel::<()>();
    thread::spawn(move || receiver.recv_timeout(Duration::from_millis(700))).join().unwrap().unwrap_err();
}

#[test]
fn waits_for_a_sockets_time_out() {
    let (mut socket, _peer) = std::os::unix::net::UnixStream::pair().unwrap();
    socket.set_read_timeout(Some(Duration::from_millis(700))).unwrap();
    socket.read(&mut [0]).unwrap_err();
}

#[test]
fn waits_for_the_child_of_a_child() {
    let mut child = Command::new("sh").args(["-c", "sleep 0.7 &"]).stdout(Stdio::piped()).spawn().unwrap();
    child.wait().unwrap();
    child.stdout.unwrap().read_to_end(&mut Vec::new()).unwrap();
}

#[test]
fn waits_for_another_process() {
    let mut child = Command::new("sleep").arg("0.7").stdout(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_to_end(&mut Vec::new()).unwrap();
    child.wait().unwrap();
}
