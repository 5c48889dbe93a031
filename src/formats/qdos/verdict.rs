//! Puts the state of a database into words.

use super::database::Database;
use super::record::Span;
use super::recover::Row;
use crate::diagnostics::{Code, Effect, Finding, Hint, SummaryText, counted};
use crate::formats::ql::header::State;
use crate::formats::table::Status;

const REPAIR_HINT: Hint = Hint::run("repair", "INPUT -o OUT writes a clean database that Archive opens");
const INSPECT_HINT: Hint = Hint::run("inspect", "INPUT maps the data area, and --hex shows its bytes");
const KEEP_THE_DISK: &str =
    "a copy ends at the old length in the directory: make an image of the disk, and name IMAGE/NAME as INPUT";
const ALL_RECORDS: &str = "--all-records shows each record's status and offset, partial and deleted ones too";

impl Database {
    /// All findings, with offsets into the input. Those in `about_fields` still count from the database's header.
    pub(super) fn verdict(&self, about_fields: Vec<Finding>) -> Vec<Finding> {
        let mut findings = self.about_frame();
        findings.extend(about_fields);
        for span in &self.unreadable {
            findings.push(
                Finding::incomplete(Code::Unreadable, format!("{} cannot be read", counted(span.len(), "byte")))
                    .at(span.start as u64),
            );
        }
        if !self.fields.is_empty() {
            findings.extend(self.about_tables());
            findings.extend(self.about_records(findings.iter().any(Finding::is_damage)));
        }
        for offset in findings.iter_mut().filter_map(|finding| finding.offset.as_mut()) {
            *offset += self.base;
        }
        findings
    }

    fn about_frame(&self) -> Vec<Finding> {
        let frame = &self.frame;
        let length = self.bytes.len();
        let not_closed = |message: &str| Some(Finding::doubtful(Code::NotClosed, message).near(2));
        let header = match frame.state {
            State::Closed if frame.relocated => Some(
                Finding::doubtful(Code::Corrupt, "the header is damaged; the tables were found by searching").at(10),
            ),
            State::Closed => None,
            State::LeftOpen => not_closed("the file was not closed, so its tables are out of date or overwritten"),
            State::Patched => not_closed("the file is marked as closed, but has records that its tables lack"),
            State::NeverClosed => not_closed("the file was never closed, so it has no tables"),
            State::Unknown => Some(
                Finding::doubtful(Code::Corrupt, "the header is destroyed, so the file may not have been closed")
                    .near(0),
            ),
        };
        let stated = frame.tables.as_ref().filter(|_| !frame.relocated).map_or(0, |tables| tables.structure.end);
        let cut = (length < stated).then(|| {
            Finding::incomplete(
                Code::Truncated,
                format!("the file is truncated by {}", counted(stated - length, "byte")),
            )
            .at(length as u64)
        });
        let read_on = self.stated_length.map(|stated| {
            let message = "it is read past its length, where records may be another file's";
            Finding::doubtful(Code::NotClosed, message).at(stated as u64)
        });
        header.into_iter().chain(cut).map(|finding| finding.hint(REPAIR_HINT)).chain(read_on).collect()
    }

    fn about_tables(&self) -> Vec<Finding> {
        let (Some(tables), State::Closed) = (&self.frame.tables, self.frame.state) else {
            let mixed = "deleted records and old versions may be among those delivered";
            return vec![Finding::doubtful(Code::Guessed, mixed).hint(ALL_RECORDS)];
        };
        let recovered = &self.recovered;
        let index = if recovered.free_is_sound {
            "the index is damaged; records were found by searching"
        } else {
            "the index is damaged; the records found may include deleted ones"
        };
        let faults = [
            (recovered.index_is_sound, &tables.index, index),
            (recovered.free_is_sound, &tables.free, "the free-space table is damaged"),
        ];
        let faults = faults.into_iter().filter(|(is_sound, ..)| !is_sound);
        let mut findings: Vec<_> = faults
            .map(|(_, table, fault)| corrupt(table.start.min(self.bytes.len()), fault).hint(REPAIR_HINT))
            .collect();
        if findings.is_empty() && self.count(Status::Salvaged) > 0 {
            findings.push(corrupt(tables.index.start, "the file has records that its index lacks").hint(REPAIR_HINT));
        }
        findings
    }

    fn about_records(&self, is_damaged: bool) -> Vec<Finding> {
        let rows = &self.recovered.rows;
        let mut findings = Vec::new();
        for (span, count) in neighbours(rows.iter().filter(|row| row.status == Status::Partial)) {
            let records = counted(count, "record");
            let message = format!("{records}, in {}, cannot be read whole", counted(span.len(), "byte"));
            findings.push(records_lost(span.start, message).hint(ALL_RECORDS));
        }
        for (span, count) in neighbours(self.odd_rows()) {
            let message = format!("{} may be garbled: unlike the others, or beside damage", counted(count, "record"));
            // In a file that shows no damage, an odd record is likelier to be what the user typed.
            let effect = if is_damaged { Effect::Doubtful } else { Effect::None };
            findings.push(Finding::new(Code::Guessed, effect, message).at(span.start as u64).hint(ALL_RECORDS));
        }
        // A hole reads as zeros, and has been named already.
        let is_hole = |span: &Span| self.unreadable.iter().any(|hole| hole.start < span.end && span.start < hole.end);
        for span in self.recovered.blanked.iter().filter(|span| !is_hole(span)) {
            findings.push(records_lost(
                span.start,
                format!("{} are zeros, so the records there are lost", counted(span.len(), "byte")),
            ));
        }
        if self.may_go_on() {
            let message = "the records run to the end of the file, so its disk may hold more";
            findings
                .push(Finding::incomplete(Code::Truncated, message).near(self.bytes.len() as u64).hint(KEEP_THE_DISK));
        }
        if let Some(first) = self.recovered.unexplained.first() {
            let places = counted(self.recovered.unexplained.len(), "place");
            let message = format!("{}, in {places}, hold no whole record", counted(self.unexplained_bytes(), "byte"));
            // Where the free chunks are unknown, the remains of deleted records are to be expected.
            let finding = if self.recovered.free_is_sound {
                Finding::incomplete(Code::RecordsLost, message)
            } else {
                Finding::harmless(Code::Leftovers, message)
            };
            findings.push(finding.at(first.start as u64).hint(INSPECT_HINT));
        }
        findings
    }

    fn may_go_on(&self) -> bool {
        self.recovered.runs_to_the_end && self.stated_length.is_none()
    }

    pub(super) fn count(&self, status: Status) -> usize {
        self.recovered.rows.iter().filter(|row| row.status == status).count()
    }

    fn odd_rows(&self) -> impl Iterator<Item = &Row> {
        self.recovered.rows.iter().filter(|row| row.is_odd && row.status != Status::Deleted)
    }

    fn unexplained_bytes(&self) -> usize {
        self.recovered.unexplained.iter().map(Span::len).sum()
    }

    pub fn summary(&self) -> SummaryText {
        let [live, salvaged, partial] =
            [Status::Live, Status::Salvaged, Status::Partial].map(|status| self.count(status));
        let some =
            |count: usize, noun: &str, rest: &str| (count > 0).then(|| format!("{} {rest}", counted(count, noun)));
        let cut_off = self.frame.stated_end().saturating_sub(self.bytes.len());
        let unexplained = self.unexplained_bytes();
        let knows_deleted = self.recovered.free_is_sound;
        let blanked = if knows_deleted { unexplained } else { self.recovered.blanked.iter().map(Span::len).sum() };
        let lost = [
            some(partial, "record", "of which only parts can be read"),
            some(cut_off, "byte", "at the end of the file"),
            some(blanked, "byte", "that held records"),
            self.may_go_on().then(|| "any records past the end of this copy, which its disk may still hold".into()),
        ];
        let doubtful = [
            some(self.odd_rows().count(), "record", "that may be garbled"),
            (!knows_deleted && (salvaged > 0 || self.frame.state != State::Closed))
                .then(|| "some records may be deleted ones or old versions".into()),
            some(unexplained.saturating_sub(blanked), "byte", "between records: old fragments, or lost records"),
            self.fields_doubt.map(str::to_owned),
        ];
        let how = match (live, salvaged) {
            (_, 0) => String::new(),
            (0, _) => ", found by searching".into(),
            _ => format!(", {salvaged} of them found by searching"),
        };
        SummaryText {
            recovered: vec![counted(live + salvaged, "record") + &how],
            lost: lost.into_iter().flatten().collect(),
            doubtful: doubtful.into_iter().flatten().collect(),
        }
    }
}

fn corrupt(offset: usize, message: &str) -> Finding {
    Finding::doubtful(Code::Corrupt, message).at(offset as u64)
}

fn records_lost(offset: usize, message: String) -> Finding {
    Finding::incomplete(Code::RecordsLost, message).at(offset as u64)
}

/// Joins rows that touch, and counts them.
fn neighbours<'a>(rows: impl Iterator<Item = &'a Row>) -> Vec<(Span, usize)> {
    let mut spans: Vec<_> = rows.map(|row| &row.span).collect();
    spans.sort_by_key(|span| span.start);
    let runs = spans.chunk_by(|one, next| one.end == next.start);
    runs.filter_map(|run| Some((run.first()?.start..run.last()?.end, run.len()))).collect()
}
