//! `WORKMEM_REPLAY`, seen from outside: each test runs this binary again.

use std::env;
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;

use workmem::sync::Mutex;
use workmem::sync::atomic::AtomicU8;
use workmem::{Cache, Config, Shared, Strategy, parloop};

use crate::stored_programs::PROGRAMS;

const SCENE: &str = "REPLAY_TEST_SCENE";

/// Fails in few schedules, and then says which it was.
fn program(scene: &str) {
    let (order, last, count) =
        (Mutex::new(Vec::new()), AtomicU8::new(0), Shared::named("count", 0));
    parloop(1..=if scene.contains("changed") { 2 } else { 3 }, |me| {
        if scene.contains("noisy") {
            println!("thread {me} is here");
        }
        last.store(me, Relaxed);
        let seen = last.load(Relaxed);
        order.lock().unwrap().push((me, seen));
        if scene.contains("racy") && seen != me {
            count.set(me);
        }
    });
    let order = order.into_inner().unwrap();
    assert!(scene.contains("racy") || order[0] != (3, 1) || order[1].0 != 2, "order {order:?}");
}

/// Does nothing unless another test of this file has set the scene.
#[test]
fn child() {
    let Ok(scene) = env::var(SCENE) else { return };
    let strategies = [Strategy::Random, Strategy::Pct, Strategy::Exhaustive];
    let strategy = strategies.into_iter().find(|it| scene.contains(&format!("{it:?}")));
    let config = strategy.into_iter().fold(Config::new(), Config::strategy);
    if let Some((_, program)) = PROGRAMS.iter().find(|(name, _)| scene.starts_with(name)) {
        return assert!(config.explore(program).is_clean());
    }
    if scene.contains("second") {
        assert!(Config::new().schedules(3).explore(|| drop(Mutex::new(()).lock())).is_clean());
    }
    let config = if scene.contains("random cache") { config.cache(Cache::Random) } else { config };
    let report = config.explore(|| program(&scene));
    assert!(report.is_clean(), "ran {} schedules", report.schedules());
}

fn run_child(scene: &str, variables: &[(&str, &str)]) -> String {
    let mut child = Command::new(env::current_exe().unwrap());
    child.args(["--exact", "replay::child"]).env(SCENE, scene).env("RUST_BACKTRACE", "0");
    let output = child.envs(variables.iter().copied()).output().unwrap();
    assert!(!output.status.success(), "{scene} passed");
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

fn replay(scene: &str, token: &str) -> String {
    run_child(scene, &[("WORKMEM_REPLAY", token)])
}

#[track_caller]
fn after<'a>(output: &'a str, marker: &str, end: char) -> &'a str {
    let rest = output.split_once(marker).unwrap_or_else(|| panic!("no {marker} in {output}")).1;
    rest.split([end, '\n', '`']).next().unwrap()
}

fn token(output: &str) -> &str {
    after(output, "WORKMEM_REPLAY=", ' ')
}

#[test]
fn a_token_repeats_its_schedule_whatever_is_printed() {
    for scene in ["Random", "Pct", "Exhaustive", "Exhaustive second"] {
        let first = run_child(scene, &[]);
        assert!(token(&first).starts_with("v2-") && token(&first).len() < 55, "{first}");
        let again = replay(&format!("{scene} noisy"), token(&first));
        assert_eq!(after(&again, "order [", ']'), after(&first, "order [", ']'));
        assert_eq!(token(&again), token(&first));
        assert!(again.contains("ran 1 schedules"), "{again}");
    }
}

#[test]
fn a_token_brings_its_cache_policy() {
    let first = run_child("racy random cache", &[]);
    let again = replay("racy", token(&first));
    assert!(again.contains("data race on `count`"), "{again}");
    assert_eq!(token(&again), token(&first));
}

/// These must go on working in every later release.
#[test]
fn tokens_of_version_1_still_replay() {
    for line in include_str!("tokens-v1.txt").lines() {
        let (token, order) = line.split_once(' ').unwrap();
        assert_eq!(after(&replay("", token), "order [", ']'), order);
    }
}

/// So must these. Each line has a program, a token, and what the program's threads saw.
#[test]
fn stored_tokens_of_every_version_give_what_they_gave() {
    for line in include_str!("stored-tokens.txt").lines() {
        let [program, stored, seen] = line.splitn(3, ' ').collect::<Vec<_>>()[..] else {
            panic!("a short line: {line}");
        };
        let output = replay(program, stored);
        assert!(output.contains(seen) && token(&output) == stored, "{line}: {output}");
    }
}

#[test]
fn a_stale_token_is_refused() {
    for scene in ["Random", "Pct", "Exhaustive"] {
        let output = replay("changed", token(&run_child(scene, &[])));
        assert!(output.contains("the token in WORKMEM_REPLAY is stale"), "{output}");
    }
}

#[test]
fn a_damaged_token_or_one_from_a_later_release_is_refused() {
    let first = run_child("Random", &[]);
    let whole = token(&first);
    for damaged in [&whole[..whole.len() - 1], &whole[1..], "hello", "v1-"] {
        let output = replay("", damaged);
        assert!(output.contains("WORKMEM_REPLAY") && output.contains("damaged"), "{output}");
    }
    assert!(replay("", &whole.replace("v2-", "v3-")).contains("version is unknown"));
}

#[test]
fn with_backtraces_on_both_stacks_come_from_a_replay() {
    let output = run_child("racy Exhaustive", &[("RUST_BACKTRACE", "1")]);
    assert_eq!(output.matches("stack of the write by").count(), 2, "{output}");
}
