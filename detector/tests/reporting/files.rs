//! Adding to a report file, whatever a crash or another program has left in it.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use workmem_detector::{Edit, FileFormat};

fn formats() -> impl Strategy<Value = FileFormat> {
    select(&[FileFormat::JsonLines, FileFormat::Sarif, FileFormat::Html][..])
}

fn record(number: usize) -> String {
    format!(r#"{{"version":1,"number":{number},"text":"é]}}]}}"}}"#)
}

fn apply(file: &[u8], Edit { keep, text }: Edit) -> Vec<u8> {
    [&file[..keep], &text].concat()
}

fn file_of(format: FileFormat, records: usize) -> Vec<u8> {
    let records: Vec<_> = (0..records).map(record).collect();
    format.append(b"", &records).unwrap().text
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        cases: 500,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_file_that_is_cut_anywhere_keeps_its_whole_records(
        format in formats(),
        records in 0..4usize,
        from_the_end in prop_oneof![0..250usize, 0..9999usize],
    ) {
        let whole = file_of(format, records);
        let cut = &whole[..whole.len().saturating_sub(from_the_end)];
        let edit = format.append(cut, &[record(99)]);
        prop_assert!(edit.is_ok(), "{:?}", String::from_utf8_lossy(cut));
        let mended = String::from_utf8(apply(cut, edit.unwrap())).unwrap();
        let has_line = |number: &usize| String::from_utf8_lossy(cut).contains(&(record(*number) + "\n"));
        for number in (0..records).filter(has_line).chain([99]) {
            prop_assert_eq!(mended.matches(&record(number)).count(), 1, "{}", mended);
        }
        let is_json = |text| serde_json::from_str::<serde_json::Value>(text).is_ok();
        prop_assert!(match format {
            FileFormat::JsonLines => mended.lines().all(is_json),
            FileFormat::Sarif => is_json(&mended),
            _ => mended.matches("<main").count() == 1 && mended.ends_with("</html>\n"),
        }, "{}", mended);
    }

    #[test]
    fn a_damaged_file_is_refused_or_added_to(
        format in formats(),
        damage in prop::collection::vec((any::<Index>(), prop_oneof![any::<u8>(), Just(b'\n')]), 1..6),
    ) {
        let mut file = file_of(format, 3);
        let len = file.len();
        damage.into_iter().for_each(|(at, byte)| file[len - 1 - at.index(len.min(300))] = byte);
        if let Ok(edit) = format.append(&file, &[record(99)]) {
            file = apply(&file, edit);
            file = apply(&file, format.revise(&file, &[(record(99), record(98))]));
            prop_assert!(String::from_utf8_lossy(&file).contains(&(record(98) + "\n")));
        }
    }
}
