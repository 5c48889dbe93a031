//! Makes requests, and tells one bad object from a bucket that is gone or refuses everything.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use object_store::list::{PaginatedListOptions, PaginatedListResult};
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};

use super::account::{Account, Store};
use super::error::{Refusal, RequestError};
use super::http::TIMEOUT;
use super::listing::{Page, Paging};
use super::retry::{Health, Next, Retries};
use super::tls;
use crate::diagnostics::{Diagnostics, Error, ErrorKind, Result, describe_io};
use crate::source::Backoff;

/// How many other objects are probed after a refusal, before every download counts as refused.
const PROBES: usize = 8;
const RESUME: &str = "extract goes on from here with --skip-existing";

pub type Answer<T> = std::result::Result<T, RequestError>;

pub struct Client {
    runtime: &'static Runtime,
    account: Account,
    /// A prefix that the client has been allowed to list, and how long its first page took.
    listable: OnceLock<(String, Duration)>,
    /// Objects to try when a download is refused, the one that was last served first.
    probe_keys: Mutex<Vec<Path>>,
    has_answered: AtomicBool,
    outage: Backoff,
    diagnostics: Arc<dyn Diagnostics>,
}

/// What lies below a prefix.
#[derive(Default)]
pub struct KeyListing {
    pub objects: Vec<ObjectMeta>,
    /// The keys that object_store cannot request.
    pub odd_keys: Vec<Vec<u8>>,
}

/// The async runtime. It is never dropped, as that would wait for a name server that does not answer.
fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: OnceLock<std::io::Result<Runtime>> = OnceLock::new();
    let built = RUNTIME.get_or_init(|| Builder::new_multi_thread().worker_threads(2).enable_all().build());
    built.as_ref().map_err(|error| Error::resources(format!("cannot set up the network: {}", describe_io(error))))
}

impl Client {
    pub fn new(account: Account, diagnostics: Arc<dyn Diagnostics>) -> Result<Self> {
        Ok(Self {
            runtime: runtime()?,
            account,
            listable: OnceLock::new(),
            probe_keys: Mutex::default(),
            has_answered: AtomicBool::new(false),
            outage: Backoff::default(),
            diagnostics,
        })
    }

    pub fn store(&self) -> &dyn Store {
        &*self.account.store
    }

    pub fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(future)
    }

    pub fn wait_at_most<T>(&self, limit: Duration, future: impl Future<Output = T>) -> Answer<T> {
        let limited = self.wait(async { tokio::time::timeout(limit, future).await });
        limited.map_err(|_| RequestError::Network(format!("no answer for {} s", limit.as_secs())))
    }

    /// Retries `attempt` until it succeeds, or fails for good.
    pub fn with_retries<T>(&self, mut attempt: impl FnMut() -> Answer<T>) -> Answer<T> {
        let start = Instant::now();
        let mut retries = Retries::new();
        loop {
            let fault = match attempt() {
                Ok(answer) => {
                    self.has_answered.store(true, Relaxed);
                    return Ok(answer);
                }
                Err(fault) if fault.is_transient() && self.check().is_ok() => fault,
                Err(fault) => return Err(fault),
            };
            match retries.after_failure(start.elapsed(), fault.is_throttling(), || self.health()) {
                Next::Wait(pause) => std::thread::sleep(pause),
                Next::GiveUpRequest => return Err(fault),
                Next::GiveUpBucket => return Err(RequestError::Outage(fault.to_string())),
            }
        }
    }

    /// Fails while the bucket is out of reach.
    pub fn check(&self) -> Result<()> {
        self.outage.check()
    }

    /// Probes the bucket by listing one key. A bucket that was never listed cannot be probed, and counts as down.
    fn health(&self) -> Health {
        match self.list_one_key() {
            _ if !self.has_answered.load(Relaxed) => Health::NeverReached,
            Some(answer) if !answer.as_ref().is_err_and(RequestError::is_transient) => Health::Up,
            _ => Health::Down,
        }
    }

    /// Asks the bucket something that it has answered before. `None` if it has never been listed.
    fn list_one_key(&self) -> Option<Answer<()>> {
        let (prefix, took) = self.listable.get()?;
        let options = PaginatedListOptions { max_keys: Some(1), ..Paging::default().request() };
        Some(self.wait_at_most(TIMEOUT + *took, self.page(prefix, options)).flatten().map(drop))
    }

    async fn page(&self, prefix: &str, options: PaginatedListOptions) -> Answer<PaginatedListResult> {
        Ok(self.store().list_paginated(Some(prefix).filter(|prefix| !prefix.is_empty()), options).await?)
    }

    /// The objects whose keys start with `prefix`, and are longer than it.
    pub fn list(&self, prefix: &str) -> Answer<KeyListing> {
        let start = Instant::now();
        let mut paging = Paging::default();
        let mut listed = KeyListing::default();
        loop {
            let page = self.with_retries(|| self.wait(self.page(prefix, paging.request())))?;
            self.listable.get_or_init(|| (prefix.into(), start.elapsed()));
            let goes_on = paging.advance(&page)?;
            listed.odd_keys.extend_from_slice(&Page::of(&page)?.odd_keys);
            let below = page.result.objects.into_iter().filter(|object| object.location.as_ref().len() > prefix.len());
            listed.objects.extend(below.map(|object| ObjectMeta { e_tag: None, ..object }));
            if !goes_on {
                self.choose_probe_keys(&listed.objects);
                return Ok(listed);
            }
        }
    }

    /// Spreads the objects to probe over a listing, since a policy may refuse one prefix only.
    fn choose_probe_keys(&self, objects: &[ObjectMeta]) {
        let with_bytes: Vec<_> = objects.iter().filter(|object| object.size > 0).collect();
        let spread = with_bytes.iter().rev().step_by(with_bytes.len() / PROBES + 1);
        let mut probe_keys = self.probe_keys.lock();
        probe_keys.extend(spread.map(|object| object.location.clone()));
        probe_keys.truncate(PROBES);
    }

    /// Notes that the server has allowed a download.
    pub fn has_served(&self, key: &Path) {
        let mut probe_keys = self.probe_keys.lock();
        probe_keys.retain(|probe_key| probe_key != key);
        probe_keys.insert(0, key.clone());
        probe_keys.truncate(PROBES);
    }

    /// Whether the server will not list, though it may serve objects by name.
    pub fn is_refusal_to_list(&self, fault: &RequestError) -> bool {
        fault.is_denial() || matches!(fault, RequestError::Listing(_)) && self.listable.get().is_none()
    }

    /// Turns a fault into an error for the user. If it concerns the whole bucket, the run is halted.
    pub fn explain(&self, fault: RequestError) -> Error {
        if let Err(outage) = self.check() {
            return outage;
        }
        if let Some(outage) = self.about_whole_bucket(&fault) {
            self.outage.remember(&outage);
            return self.diagnostics.halt_with(outage);
        }
        if fault.is_cold_storage() {
            return Error::new(ErrorKind::ColdStorage, "it lies in cold storage, and has to be thawed first");
        }
        Error::io(format!("cannot fetch: {fault}"))
    }

    /// The error that ends the run, unless the fault is one object's.
    fn about_whole_bucket(&self, fault: &RequestError) -> Option<Error> {
        let unreachable = || Error::io(format!("cannot reach {}: {fault}", self.account.host));
        match fault {
            RequestError::Outage(_) if self.has_answered.load(Relaxed) => {
                Some(unreachable().hint(format!("once it is back, {RESUME}")))
            }
            RequestError::Outage(_) => {
                Some(unreachable().hint("check the network, and the endpoint in the environment"))
            }
            RequestError::Certificate(_) => {
                Some(Error::io(format!("cannot trust {}: {fault}", self.account.host)).hint(tls::advice()))
            }
            RequestError::Listing(_) if self.listable.get().is_some() => {
                let error = Error::io(format!("cannot list all of the bucket: {fault}"));
                Some(error.hint("check for a proxy in the way, or download the bucket first"))
            }
            RequestError::Refused(refusal) if fault.is_denial() => self.about_denial(refusal),
            _ => None,
        }
    }

    /// Makes more requests to learn what is denied: everything, every download, or only this object.
    fn about_denial(&self, refusal: &Refusal) -> Option<Error> {
        if refusal.blames_clock || self.listable.get().is_none() {
            return Some(self.denied(refusal));
        }
        if !self.refuses_every_download() {
            return None;
        }
        if let Some(Err(fault)) = self.list_one_key()
            && fault.is_denial()
        {
            return fault.refusal().map(|refusal| self.denied(refusal));
        }
        let advice = "the credentials may be for listing only, or the account's cap on downloads is reached";
        let error = Error::key(format!("the bucket can be listed, but every download is refused: {refusal}"));
        Some(error.hint(format!("{advice}; once that is put right, {RESUME}")))
    }

    fn refuses_every_download(&self) -> bool {
        let probe_keys = self.probe_keys.lock().clone();
        for probe_key in &probe_keys {
            let options = || GetOptions { range: Some((0..1).into()), ..Default::default() };
            match self.with_retries(|| Ok(self.wait(self.store().get_opts(probe_key, options()))?)) {
                Err(fault) if fault.is_denial() => {}
                _ => {
                    self.has_served(probe_key);
                    return false;
                }
            }
        }
        true
    }

    fn denied(&self, refusal: &Refusal) -> Error {
        let skew =
            refusal.skew.map_or(String::new(), |minutes| format!(", which is {minutes} minutes from the server's"));
        if refusal.blames_clock {
            return Error::key(format!("this computer's time is wrong: {refusal}; set its clock{skew}"));
        }
        let Some(variables) = self.account.variables else {
            return Error::key(format!("the bucket is not public: {refusal}"))
                .hint("leave --anonymous out, and give credentials");
        };
        let error = Error::key(format!("the credentials are refused: {refusal}; check {variables}"));
        if skew.is_empty() { error } else { error.hint(format!("first set this computer's clock{skew}")) }
    }
}
