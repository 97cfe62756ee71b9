//! Prints results as a Markdown table. Ratios are of workmem's time to ThreadSanitizer's.

use crate::subject::{Role, Sample, Subject};

pub struct Row {
    pub name: String,
    /// One for each subject.
    pub medians: Vec<Sample>,
}

/// A column, with the number of the subject that it is about.
#[derive(Clone, Copy)]
enum Column {
    Time(usize),
    Ratio { of: usize, to: usize },
    Memory(usize),
}

fn columns(subjects: &[Subject]) -> Vec<Column> {
    let peer = subjects.iter().position(|subject| subject.role == Role::Sanitizer);
    let mut columns = Vec::new();
    for (of, subject) in subjects.iter().enumerate() {
        columns.push(Column::Time(of));
        let compared = peer.filter(|_| subject.role == Role::Workmem);
        columns.extend(compared.map(|to| Column::Ratio { of, to }));
    }
    let ours = (0..subjects.len()).filter(|&of| subjects[of].role == Role::Workmem);
    columns.extend(peer.into_iter().chain(ours.take(2)).map(Column::Memory));
    columns
}

fn print_line(first: &str, subjects: &[Subject], cell: impl Fn(Column) -> String) {
    let cells = columns(subjects).into_iter().map(|column| format!(" {:>11} |", cell(column)));
    println!("| {first:<24} |{}", cells.collect::<String>());
}

pub fn print_header(subjects: &[Subject]) {
    print_line("Workload", subjects, |column| match column {
        Column::Time(of) => subjects[of].title.to_owned(),
        Column::Ratio { .. } => "ratio".to_owned(),
        Column::Memory(of) => format!("{} MiB", subjects[of].title),
    });
    print_line("---", subjects, |_| "---:".to_owned());
}

pub fn print_means(subjects: &[Subject], rows: &[Row]) {
    print_line("geometric mean", subjects, |column| {
        let Column::Ratio { of, to } = column else { return String::new() };
        let logarithms: f64 = rows.iter().map(|row| row.ratio(of, to).ln()).sum();
        format!("{:.2}", (logarithms / rows.len() as f64).exp())
    });
}

impl Row {
    fn ratio(&self, of: usize, to: usize) -> f64 {
        self.medians[of].nanoseconds / self.medians[to].nanoseconds
    }

    pub fn print(&self, subjects: &[Subject]) {
        print_line(&self.name, subjects, |column| match column {
            Column::Time(of) => match self.medians[of].nanoseconds {
                short @ ..10.0 => format!("{short:.2}"),
                long => format!("{long:.0}"),
            },
            Column::Ratio { of, to } => format!("{:.2}", self.ratio(of, to)),
            Column::Memory(of) => format!("{:.0}", self.medians[of].peak_mib),
        });
    }
}
