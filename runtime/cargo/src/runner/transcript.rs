//! Reads what libtest prints when it runs one test with `--show-output`:
//!
//! ```text
//!
//! running 1 test
//! test NAME ... (what gets past libtest's capture)ok
//!
//! successes:
//!
//! ---- NAME stdout ----
//! (what libtest has captured)
//!
//! successes:
//!     NAME
//!
//! test result: ok. 1 passed; ...
//! ```
//!
//! The process may end at any point, and the test may print anything.

const TRAILER: &str = "\n\nsuccesses:\n";
const VERDICTS: [&str; 2] = ["ok", "FAILED"];

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Transcript<'a> {
    /// What follows the name, such as ` - should panic`.
    pub(super) qualifier: &'a str,
    /// What the test wrote straight to standard output, as far as that is certain yet.
    pub(super) uncaptured: &'a str,
    pub(super) captured: &'a str,
    /// Such as `ok` or `ignored, too slow`, if libtest got that far.
    pub(super) verdict: Option<&'a str>,
}

impl<'a> Transcript<'a> {
    /// `has_ended` says that no more text will come.
    pub(super) fn parse(text: &'a str, name: &str, has_ended: bool) -> Self {
        let after_name = text.split_once(&format!("running 1 test\ntest {name}"));
        let Some((qualifier, rest)) = after_name.and_then(|(_, rest)| rest.split_once(" ... "))
        else {
            return Self { uncaptured: if has_ended { text } else { "" }, ..Self::default() };
        };
        let is_ignored = rest.starts_with("ignored") && rest.contains(" 0 failed; 1 ignored; ");
        let verdict_before = |end: usize| match is_ignored {
            true => Some(&rest[..end]),
            false => VERDICTS.into_iter().find(|verdict| rest[..end].ends_with(verdict)),
        };
        let ending =
            rest.match_indices(TRAILER).find_map(|(end, _)| Some((verdict_before(end)?, end)));
        let Some((verdict, end)) = ending else {
            let uncaptured = if has_ended { rest } else { without_possible_ending(rest) };
            return Self { qualifier, uncaptured, ..Self::default() };
        };
        let captured = rest[end..].split_once(&format!("\n---- {name} stdout ----\n"));
        let list = if verdict == "ok" { "successes" } else { "failures" };
        let captured =
            captured.and_then(|(_, rest)| rest.rsplit_once(&format!("\n\n{list}:\n    {name}\n")));
        Self {
            qualifier,
            uncaptured: &rest[..end - verdict.len()],
            captured: captured.map_or("", |(captured, _)| captured),
            verdict: Some(verdict),
        }
    }
}

/// The whole lines, short of one that may turn out to hold libtest's verdict.
fn without_possible_ending(text: &str) -> &str {
    if text.starts_with("ignored") {
        return "";
    }
    let lines = &text[..text.rfind('\n').map_or(0, |at| at + 1)];
    let body = lines.trim_end_matches('\n');
    match VERDICTS.iter().any(|verdict| body.ends_with(verdict)) {
        true => &body[..body.rfind('\n').map_or(0, |at| at + 1)],
        false => lines,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::Transcript;

    const FAILURE: &str = "\nrunning 1 test\ntest a::b - should panic ... look\nok\n\nmoreFAILED\n\n\
        successes:\n\nsuccesses:\n\nfailures:\n\n---- a::b stdout ----\nwhy\n\nfailures:\n    a::b\n\n\
        \nfailures:\n    a::b\n\ntest result: FAILED. 0 passed; 1 failed; 0 ignored; 0 measured\n\n";

    #[test]
    fn the_tests_own_text_is_told_from_libtests() {
        let expected = Transcript {
            qualifier: " - should panic",
            uncaptured: "look\nok\n\nmore",
            captured: "why\n\nfailures:\n    a::b\n",
            verdict: Some("FAILED"),
        };
        assert_eq!(Transcript::parse(FAILURE, "a::b", true), expected);
    }

    #[test]
    fn what_is_relayed_early_is_never_taken_back() {
        let whole = Transcript::parse(FAILURE, "a::b", true).uncaptured;
        for end in 0..FAILURE.len() {
            let early = Transcript::parse(&FAILURE[..end], "a::b", false).uncaptured;
            assert!(whole.starts_with(early), "{early:?} after {:?}", &FAILURE[..end]);
        }
    }

    /// Random text alone would never look like libtest's.
    fn output() -> impl Strategy<Value = String> {
        let pieces = "\n|\n\n|ok|FAILED|ignored|é|x|successes:\n|failures:\n|    t\n|---- t stdout ----\n| ... ";
        let piece = prop::sample::select(pieces.split('|').collect::<Vec<_>>());
        prop::collection::vec(piece, 0..12).prop_map(|pieces| pieces.concat())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn whatever_a_test_prints_it_has_libtests_verdict(uncaptured in output(), captured in output()) {
            let text = format!(
                "\nrunning 1 test\ntest t ... {uncaptured}FAILED\n\nsuccesses:\n\nsuccesses:\n\n\
                 failures:\n\n---- t stdout ----\n{captured}\n\nfailures:\n    t\n\n\
                 test result: FAILED. 0 passed; 1 failed; 0 ignored; 0 measured\n\n"
            );
            let whole = Transcript::parse(&text, "t", true);
            // Only libtest's own words, in their place, can mislead it.
            if !["ok", "FAILED"].iter().any(|it| uncaptured.contains(&format!("{it}\n\nsuccesses:\n"))) {
                prop_assert_eq!((whole.verdict, whole.uncaptured, whole.captured), (Some("FAILED"), &*uncaptured, &*captured));
            }
            for (end, _) in text.char_indices() {
                let early = Transcript::parse(&text[..end], "t", false).uncaptured;
                prop_assert!(whole.uncaptured.starts_with(early), "{:?}", &text[..end]);
            }
        }
    }

    #[test]
    fn a_process_that_ends_early_has_no_verdict() {
        let transcript = Transcript::parse("\nrunning 1 test\ntest t ... half", "t", true);
        assert_eq!((transcript.uncaptured, transcript.verdict), ("half", None));
    }
}
