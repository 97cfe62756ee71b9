//! Keeps the report in the manual the one that the flag example gives.

mod flag;

use std::path::Path;
use std::sync::{Mutex, mpsc};
use std::{env, fs, thread};

use workmem::{Cache, Config, Shared};

use crate::support::without_stacks;

const EXAMPLE: &str = "examples/flag_without_synchronization.rs";
const COPY: &str = "runtime/tests/reports/manual/flag.rs";

/// A `par` whose body waits for the work of each fork, and whose forks outlive the body.
fn par<'env>(body: impl for<'scope> FnOnce(&InOrder<'scope, 'env>)) {
    workmem::par(|par| body(&InOrder { par, held: Mutex::default() }));
}

struct InOrder<'scope, 'env> {
    par: &'scope workmem::Par<'scope, 'env>,
    held: Mutex<Vec<mpsc::Sender<()>>>,
}

impl<'scope> InOrder<'scope, '_> {
    #[track_caller]
    fn fork(&self, work: impl FnOnce() + Send + 'scope) {
        let ((done, is_done), (hold, is_released)) = (mpsc::channel(), mpsc::channel());
        self.held.lock().unwrap().push(hold);
        self.par.fork(move || (work(), done.send(()), is_released.recv()));
        is_done.recv().unwrap();
    }
}

#[test]
fn the_manual_shows_the_flag_examples_report() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let read = |path| fs::read_to_string(root.join(path)).unwrap().replace("\r\n", "\n");
    let body = |path| {
        let source = read(path);
        let (head, body) = source.split_once("fn main() {").unwrap();
        (head.matches('\n').count(), body.to_owned())
    };
    assert_eq!(body(COPY), body(EXAMPLE), "{COPY} must follow {EXAMPLE}");

    let main = thread::Builder::new().name("main".into());
    let run = main.spawn(|| Config::new().cache(Cache::Lazy).check(flag::main));
    let report = run.unwrap().join().unwrap();
    let on_i = report.races().position(|race| race.variable() == "i").unwrap();
    let text = without_stacks(&report.findings()[on_i].to_string()).replace(COPY, EXAMPLE);

    let page = read("docs/adopting.md");
    let (before, rest) = page.split_once("<!-- report:begin -->").unwrap();
    let (_, after) = rest.split_once("<!-- report:end -->").unwrap();
    let current =
        format!("{before}<!-- report:begin -->\n```text\n{text}\n```\n<!-- report:end -->{after}");
    if env::var_os("INSTA_UPDATE").is_some_and(|update| update == "always") {
        fs::write(root.join("docs/adopting.md"), current).unwrap();
    } else {
        assert!(page == current, "run this test with INSTA_UPDATE=always to show:\n{text}");
    }
}
