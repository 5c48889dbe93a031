//! Gives an image the holes of the mapfile that fits it, and reports those that cannot be used.

use std::sync::Arc;

use super::Mapfile;
use super::beside::mapfiles_of;
use super::cache::Neighbour;
use crate::diagnostics::{Code, ErrorKind, Finding, Result};
use crate::input::wrapper::{unwrap_all, without_extension};
use crate::input::{Context, Method, Node, Source, wrapper_by_name, wrapper_of};

/// The mapfiles that may describe one image.
pub struct Mapfiles<'a> {
    named: Option<&'a Mapfile>,
    image: Option<&'a Node>,
    beside: Vec<Arc<Neighbour>>,
}

impl<'a> Mapfiles<'a> {
    /// The mapfile that the user has `named`, or else those that lie beside the `image`.
    pub fn of(named: Option<&'a Mapfile>, image: Option<&'a Node>) -> Self {
        Self { named, image, beside: image.filter(|_| named.is_none()).map_or(Vec::new(), mapfiles_of) }
    }

    fn usable(&self) -> impl Iterator<Item = &Mapfile> {
        self.named.into_iter().chain(self.beside.iter().filter_map(|neighbour| neighbour.mapfile.as_ref().ok()))
    }

    fn fit(&self, length: u64) -> bool {
        self.usable().any(|mapfile| mapfile.mismatch(length).is_none())
    }

    /// Whether the image may lack bytes.
    pub fn may_have_holes(&self) -> bool {
        self.beside.iter().any(|neighbour| !neighbour.mapfile.as_ref().is_ok_and(|mapfile| mapfile.lost_bytes() == 0))
    }

    /// Takes the wrappers off `file`, and gives it its holes. ddrescue may have copied a compressed file, or the image
    /// may have been compressed afterwards: the mapfile's size tells which.
    pub fn unpack(&self, file: Source, context: &Context) -> Result<(Source, Vec<Method>)> {
        let length = file.len();
        if self.usable().next().is_some()
            && !self.usable().any(|mapfile| mapfile.ends_at(length))
            && wrapper_of(file.head()).is_some()
        {
            let (image, wrappers) = unwrap_all(file.clone(), context)?;
            if self.fit(image.len()) || self.named.is_none() && !self.fit(length) {
                return Ok((self.apply(image, context), wrappers));
            }
        }
        unwrap_all(self.apply(file, context), context)
    }

    /// Gives `image` the holes of the mapfile that was named, or of the best one that fits.
    pub fn apply(&self, image: Source, context: &Context) -> Source {
        if let Some(mapfile) = self.named {
            if let Some(mismatch) = mapfile.mismatch(image.len()) {
                let name = &mapfile.location;
                context.report(Finding::harmless(
                    Code::BadMapfile,
                    format!("{name} may be another file's mapfile: {mismatch}"),
                ));
            }
            return mapfile.apply(&image);
        }
        let mut best = None;
        for neighbour in &self.beside {
            let name = context.location.sibling(&neighbour.name);
            let (why, hint) = match neighbour.mapfile.as_ref().map(|mapfile| (mapfile, mapfile.mismatch(image.len()))) {
                Ok((mapfile, None)) => {
                    best.get_or_insert((mapfile, name));
                    continue;
                }
                Ok((mapfile, Some(_))) if self.is_for_a_namesake(neighbour, mapfile) => continue,
                Ok((_, Some(mismatch))) => (mismatch, Some("--mapfile FILE uses a mapfile all the same".into())),
                // OpenSuperClone's own log is not needed beside its export.
                Err(error) if error.kind == ErrorKind::Unsupported && self.fit(image.len()) => continue,
                Err(error) => (error.to_string(), error.hint.clone()),
            };
            let message = format!("its mapfile {name} cannot be used, so bad sectors may pass for zeros");
            let mut finding = Finding::doubtful(Code::BadMapfile, message).and(why);
            finding.hint = hint;
            context.report(finding);
        }
        let Some((mapfile, name)) = best else { return image };
        context.report(Finding::harmless(Code::Info, format!("using the ddrescue mapfile {name}")));
        mapfile.apply(&image)
    }

    /// Whether the mapfile fits another file with the input's stem: `disk.map` is for `disk.img`, and not for `disk.jpg`.
    fn is_for_a_namesake(&self, neighbour: &Neighbour, mapfile: &Mapfile) -> bool {
        let Some((own, folder)) = self.image.and_then(|image| Some((image.name(), image.parent()?))) else {
            return false;
        };
        let mut others = neighbour.images.iter().filter(|other| without_extension(other) != without_extension(own));
        others.any(|other| {
            // The length of a compressed image shows only when it is opened.
            wrapper_by_name(other).is_some()
                || matches!(folder.child(other).metadata(), Ok(Some(file)) if mapfile.mismatch(file.length).is_none())
        })
    }
}
