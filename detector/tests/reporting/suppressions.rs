//! The syntax of a suppression file, and what its patterns match.

use std::panic::Location;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use workmem_detector::{Subject, Suppressions, SuppressionsError, VariableLabel, workspace_root};

const FILE: &str = "# known\n\nrace:^hits$\nrace:größe*total\n";

fn parse(text: &str) -> Result<Suppressions, SuppressionsError> {
    Suppressions::parse(text.as_bytes())
}

fn covers(pattern: &str, name: &'static str) -> bool {
    parse(&format!("race:{pattern}")).unwrap().rules()[0].covers_subject(&variable(name))
}

fn variable(name: &'static str) -> Subject {
    let label = VariableLabel { name: Some(name), made_at: Location::caller(), may_tear: false };
    Subject::Variable { label, index: None }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let expected = parse(FILE).unwrap();
    assert_eq!(expected.rules().len(), 2);
    let respelled = [
        FILE.to_owned(),
        format!("\u{FEFF}{FILE}"),
        FILE.replace('\n', "\r\n"),
        FILE.replace('\n', "\r"),
        FILE.replace('\n', " \t\n  "),
        FILE.replace("race:", "Race :\u{A0}"),
        FILE.replace("$\n", "$  # for now\n"),
        FILE.replace("\nrace:g", "\n\u{FEFF}race:g"),
        FILE.trim_end().to_owned(),
        format!("{FILE}\n\n\x1A"),
    ];
    for text in respelled {
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            assert_eq!(Suppressions::parse(&bytes).as_ref(), Ok(&expected), "{text:?}");
        }
    }
}

#[test]
fn a_bad_line_is_named_by_its_number() {
    let error = |bytes: &[u8]| Suppressions::parse(bytes).unwrap_err().to_string();
    let expected = "line 3: expected `race:pattern` or a `#` comment, found \"mutx:m\"";
    assert_eq!(error(b"race:a\r\n\r\nmutx:m"), expected);
    assert!(error(b"hits").starts_with("line 1: expected"));
    assert!(error(b"\nrace: # none").starts_with("line 2: `race:` needs a pattern"));
    assert!(error(b"# caf\xE9\nrace:gr\xF6\xDFe").starts_with("line 2: "));
    assert!(error(b"race:gr\xF6\xDFe").ends_with("save the file as UTF-8"));
    assert!(error(b"# workmem-suppressions: 2").ends_with("this workmem reads format 1"));
    assert!(error(&[b'x'; 100_000]).len() < 200);
}

#[test]
fn the_size_is_limited() {
    let blank = vec![b' '; Suppressions::MAX_BYTES + 1];
    assert_eq!(Suppressions::parse(&blank), Err(SuppressionsError::TooLarge));
    assert_eq!(Suppressions::parse(&blank[1..]), Ok(Suppressions::default()));
}

#[test]
fn patterns_follow_thread_sanitizers_rules() {
    for pattern in ["HIT", "^MY", "S$", "^MY_HITS$", "M*H*S", "^M*S$", "*", "^*HITS"] {
        assert!(covers(pattern, "MY_HITS"), "{pattern}");
    }
    for pattern in ["Hit", "^HITS", "MY$", "^MY$", "S*M", "^MY_HITS*S$", "M._HITS"] {
        assert!(!covers(pattern, "MY_HITS"), "{pattern}");
    }
    assert!(covers("reporting/suppressions.rs$", "X") && covers(r"reporting\supp", "X"));
}

#[test]
fn a_path_may_be_absolute_or_start_with_any_folder() {
    let absolute = workspace_root().join(file!()).display().to_string();
    let anchored = format!("^{absolute}$");
    for pattern in [&absolute, &anchored, "*/detector/tests/*.rs", "./detector/tests/"] {
        assert!(covers(pattern, "X"), "{pattern}");
    }
    assert!(!covers("*/detector/src/*.rs", "X"));
    // A bare name is no path, even if a folder above the workspace has it.
    let folder = workspace_root().file_name().unwrap().to_str().unwrap();
    assert_eq!(covers(folder, "X"), file!().contains(folder) || folder == "X");
}

#[test]
fn thread_sanitizers_other_lines_are_skipped_with_a_note() {
    let file = parse("called_from_lib:libfoo.so\nrace:hits\nMutex: m\n").unwrap();
    assert_eq!(file.rules().len(), 1);
    let note = file.note_on_skipped().unwrap();
    assert!(note.ends_with("skipped line 1 (`called_from_lib:`), line 3 (`mutex:`)"), "{note}");
    assert_eq!(parse(FILE).unwrap().note_on_skipped(), None);
    let many = parse(&"thread:t\n".repeat(100)).unwrap();
    assert!(many.note_on_skipped().unwrap().ends_with("line 5 (`thread:`), and 95 more"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 2000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_file_makes_the_parser_panic(pieces in prop::collection::vec(piece(), 0..24)) {
        let (bytes, variable) = (pieces.concat(), variable("é*$^"));
        let lines = bytes.iter().filter(|byte| b"\r\n".contains(byte)).count() + 1;
        match Suppressions::parse(&bytes) {
            Ok(file) => {
                let covering = file.rules().iter().filter(|rule| rule.covers_subject(&variable));
                prop_assert!(covering.count() <= lines);
            }
            Err(SuppressionsError::Line { line, why }) => {
                prop_assert!((1..=lines).contains(&line) && !why.contains(char::is_control));
            }
            Err(other) => prop_assert!(false, "{other}"),
        }
    }
}

/// Random bytes alone would hardly ever get past the first line.
fn piece() -> impl Strategy<Value = Vec<u8>> {
    let words = [
        "\nrace:",
        "\nmutex:",
        "/",
        "./",
        "\nrace:é",
        "#",
        " #",
        "*",
        "^",
        "$",
        "\r",
        "é",
        "\u{FEFF}",
        "\0",
        " ",
    ];
    prop_oneof![
        12 => prop::sample::select(words.to_vec()).prop_map(Vec::from),
        1 => Just(vec![0xFF, 0xFE]),
        1 => prop::collection::vec(any::<u8>(), 0..4),
    ]
}
