//! Entries drop their drive, so `C:\Work` and `D:\Work` have to be kept apart: as `Work` and `Work~D`.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::diagnostics::{Code, Escaped, Finding};
use crate::formats::atbak::history::Row;
use crate::formats::atbak::values::WholePath;

/// For each top folder, the first of the volumes that have it. That one keeps the name.
#[derive(Default)]
pub struct DriveNames(HashMap<Box<[u8]>, Option<Box<[u8]>>>);

impl DriveNames {
    pub fn of(rows: &[Row]) -> Self {
        let mut names = Self::default();
        for row in rows {
            names.add(&row.path);
        }
        names
    }

    /// Lets the volumes of these paths keep the names of their top folders, even if they are not the first.
    pub fn prefer<'p>(&mut self, paths: impl Iterator<Item = &'p WholePath>) {
        let mut preferred = Self::default();
        for path in paths {
            preferred.add(path);
        }
        self.0.extend(preferred.0);
    }

    pub fn add(&mut self, path: &WholePath) {
        if self.0.get(path.top()).is_none_or(|first| path.volume < *first) {
            self.0.insert(path.top().into(), path.volume.clone());
        }
    }

    pub fn keep_apart(&self, rows: &mut [Row]) -> Vec<Finding> {
        let mut renamed = BTreeSet::new();
        for Row { path, .. } in rows {
            if let Some(volume) = &path.volume
                && self.0.get(path.top()).is_some_and(|first| *first != path.volume)
            {
                let (top, below) = path.rest.split_at(path.top().len());
                renamed.insert((top.to_vec(), volume.clone()));
                path.rest = [top, b"~", volume, below].concat().into();
            }
        }
        let warning = |(top, volume): (Vec<u8>, Box<[u8]>)| {
            let top = Escaped(&top);
            let volume = Escaped(&volume);
            Finding::harmless(
                Code::Renamed,
                format!("more than one drive has {top}; the one on {volume} is called {top}~{volume}"),
            )
        };
        renamed.into_iter().map(warning).collect()
    }
}
