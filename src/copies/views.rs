//! The ways to read an input of which there are several copies. Each is opened when it is first needed.

use std::sync::{Arc, OnceLock};

use super::merge::Merge;
use crate::archive::Timeline;
use crate::diagnostics::{Error, ErrorKind, Finding, Location, Result};
use crate::formats::{Format, Options};
use crate::source::{CHUNK, Holes, Source, is_all_zeros};
use crate::tree::{Body, Input, Node, Other, Overlay};

pub const FIRST: View = View::Copy(0);
const MERGED: [View; 2] = [View::Merged(Merge::FillHoles), View::Merged(Merge::Vote)];

pub struct Views {
    format: &'static dyn Format,
    pub options: Arc<Options>,
    input: Input,
    /// The copies of a folder. Empty for a file.
    pub layers: Vec<Node>,
    pub locations: Vec<Location>,
    inputs: PerView<Option<Input>>,
    timelines: PerView<Option<Timeline>>,
    distinct: OnceLock<Vec<View>>,
    /// Whether all layers are of one store, once that has been checked.
    pub relation: OnceLock<Result<()>>,
}

/// A value for each view, made on first use.
pub struct PerView<T>(Vec<(View, OnceLock<Result<T>>)>);

impl<T> PerView<T> {
    pub fn new(copies: usize) -> Self {
        Self((0..copies).map(View::Copy).chain(MERGED).map(|view| (view, OnceLock::new())).collect())
    }

    pub fn get(&self, view: View, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        let (_, slot) = self.0.iter().find(|(own, _)| *own == view).ok_or_else(|| Error::internal("no such copy"))?;
        slot.get_or_init(make).as_ref().map_err(Error::clone)
    }

    pub fn get_mut(&mut self, view: View) -> Option<&mut T> {
        self.0.iter_mut().find(|(own, _)| *own == view)?.1.get_mut()?.as_mut().ok()
    }
}

/// Whether an error concerns only one view, so that another may work. A garbled object looks as if it were under
/// another key.
pub fn is_of_one_view(error: &Error) -> bool {
    error.is_bad_input() || matches!(error.kind, ErrorKind::Key | ErrorKind::NoContents)
}

/// Gives `None` for a failure of one view, so that the next copy is tried. `verify` reports that failure.
pub fn if_usable<T>(result: Result<Option<T>>) -> Result<Option<T>> {
    result.or_else(|error| if is_of_one_view(&error) { Ok(None) } else { Err(error) })
}

impl Views {
    /// The views of `input`. `None` if it has only one copy.
    pub fn of(format: &'static dyn Format, input: &Input, options: &Arc<Options>) -> Option<Self> {
        let layers = match &input.body {
            Body::Folder(folder) => folder.layers(),
            Body::File(_) => Vec::new(),
        };
        let locations: Vec<_> = match layers.as_slice() {
            [] if input.others.is_empty() => return None,
            [] => {
                let others = input.others.iter().map(Other::context);
                std::iter::once(input.context.clone()).chain(others).map(|context| context.location).collect()
            }
            layers => layers.iter().map(|layer| layer.context().location).collect(),
        };
        Some(Self {
            format,
            options: options.clone(),
            input: input.clone(),
            layers,
            inputs: PerView::new(locations.len()),
            timelines: PerView::new(locations.len()),
            locations,
            distinct: OnceLock::new(),
            relation: OnceLock::new(),
        })
    }

    pub fn is_of_one_file(&self) -> bool {
        self.layers.is_empty()
    }

    /// Whether the user has named a file of another length, which then can hardly hold the same entries.
    pub fn have_other_lengths(&self) -> bool {
        let length = |input: &Input| input.source().map(Source::len);
        self.input
            .others
            .iter()
            .any(|other| matches!(other, Other::Named(other) if length(other) != length(&self.input)))
    }

    /// The first view, and those that may differ from it. Parts that share no file have only the first.
    pub fn distinct(&self) -> &[View] {
        self.distinct.get_or_init(|| {
            let others = if self.is_of_one_file() {
                (1..self.locations.len()).collect()
            } else {
                Overlay::hidden_layers(&self.layers)
            };
            let merged = MERGED.into_iter().filter(|_| !others.is_empty());
            [FIRST].into_iter().chain(others.iter().copied().map(View::Copy)).chain(merged).collect()
        })
    }

    /// The input as one view has it. `None` if that copy has no such file, or if there is nothing to merge.
    pub fn input(&self, view: View) -> Result<Option<&Input>> {
        let make = || match view {
            FIRST => Ok(Some(self.input.clone())),
            _ if !self.is_of_one_file() => Ok(Some(Input::of_folder(self.overlay(view)))),
            View::Copy(number) => self.other_file(number),
            View::Merged(rule) => self.merged_file(rule),
        };
        self.inputs.get(view, make).map(Option::as_ref)
    }

    pub fn timeline(&self, view: View) -> Result<Option<&Timeline>> {
        self.timelines.get(view, || self.input(view)?.map(|input| self.open(input)).transpose()).map(Option::as_ref)
    }

    /// Opens one copy of a store without the files of the others.
    pub fn alone(&self, number: usize) -> Result<Option<Timeline>> {
        self.layers.get(number).map(|layer| self.open(&Input::of_folder(layer.clone()))).transpose()
    }

    fn open(&self, input: &Input) -> Result<Timeline> {
        Timeline::of(self.format.open(input, &self.options)?, self.format.name(), self.options.times)
    }

    fn overlay(&self, view: View) -> Node {
        let mut layers = self.layers.clone();
        let context = self.input.context.clone();
        let format = self.format;
        match view {
            View::Copy(number) => {
                layers.get_mut(..=number).unwrap_or_default().rotate_right(1);
                Overlay::root(layers, context)
            }
            View::Merged(rule) => {
                Overlay::combining(layers, context, Box::new(move |copies| merge(format, &copies, rule)))
            }
        }
    }

    /// Opens another copy of a file. It takes INPUT's name, since an entry may be named after its file.
    fn other_file(&self, number: usize) -> Result<Option<Input>> {
        let Some(other) = number.checked_sub(1).and_then(|place| self.input.others.get(place)) else { return Ok(None) };
        let opened = other.open().and_then(|copy| match (self.input.source(), copy.as_ref().and_then(Input::source)) {
            (Some(own), Some(source)) if !self.format.as_mergeable().may_be_copies(own, source)? => {
                Err(Error::unsupported(format!("it is another medium than {}", self.input.context.location)))
            }
            _ => Ok(copy),
        });
        match opened {
            Err(error) if error.is_bad_input() => {
                other.leave_out(error);
                Ok(None)
            }
            opened => Ok(opened?.map(|copy| self.named_as_input(copy))),
        }
    }

    fn named_as_input(&self, copy: Input) -> Input {
        Input { file_name: self.input.file_name.clone(), wrappers: self.input.wrappers.clone(), ..copy }
    }

    fn merged_file(&self, rule: Merge) -> Result<Option<Input>> {
        let mut copies = Vec::new();
        for number in 0..self.locations.len() {
            copies.extend(self.input(View::Copy(number))?.and_then(Input::source).cloned());
        }
        if copies.len() < 2 {
            return Ok(None);
        }
        Ok(Some(Input { body: Body::File(merge(self.format, &copies, rule)?), ..self.input.clone() }))
    }
}

fn merge(format: &dyn Format, copies: &[Source], rule: Merge) -> Result<Source> {
    let mut checked = Vec::new();
    for copy in copies {
        // A copy that is all zeros is skipped, since its length would hide where the others end.
        if is_blank(copy)? {
            continue;
        }
        checked.extend(if_usable(format.as_mergeable().checked_sectors(copy).map(Some))?);
    }
    Ok(if checked.is_empty() { rule.apply(copies.into()) } else { rule.apply(checked) })
}

fn is_blank(copy: &Source) -> Result<bool> {
    for start in (0..copy.len()).step_by(CHUNK) {
        if !is_all_zeros(&copy.salvage(start..start + CHUNK as u64, &mut Holes::default())?) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// One way to read an input of which there are several copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// One copy, by its number from 0. In a store, the files that it lacks come from the others.
    Copy(usize),
    Merged(Merge),
}

impl View {
    /// Sets `fault`'s copy to this view, unless the view is a merge.
    pub fn blame(self, fault: Finding, locations: &[Location]) -> Finding {
        match self {
            Self::Copy(number) if let Some(copy) = locations.get(number) => fault.in_copy(copy),
            _ => fault,
        }
    }

    /// Marks `fault` as repaired from this view.
    pub fn repair(self, fault: Finding, locations: &[Location]) -> Finding {
        fault.into_repaired().and(format!("repaired from {}", self.describe(locations)))
    }

    /// What a message calls the view.
    pub fn describe(self, locations: &[Location]) -> &str {
        match self {
            Self::Copy(number) => locations.get(number).map_or("another copy", Location::as_str),
            Self::Merged(_) => "the merged copies",
        }
    }
}
