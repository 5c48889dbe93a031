//! Requests, tried again within a bound, and telling one bad object from a bucket that is gone.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use object_store::ObjectMeta;
use object_store::list::{PaginatedListOptions, PaginatedListResult};
use tokio::runtime::{Builder, Runtime};

use super::account::{Account, Store, variables};
use super::fault::Fault;
use super::listing::Paging;
use crate::diagnostics::{Diagnostics, Error, Result, describe_io};
use crate::input::backoff::Backoff;
use crate::input::bucket::address::Cloud;

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// How many requests in a row may get no byte. A server that is throttling gets more, until the time is up.
const TRIES: u32 = 8;
const TIME_FOR_TRIES: Duration = Duration::from_secs(20);

pub type Answer<T> = std::result::Result<T, Fault>;

pub struct Client {
    runtime: &'static Runtime,
    account: Account,
    cloud: Cloud,
    /// A prefix that the client has been allowed to list.
    listable: OnceLock<String>,
    has_answered: AtomicBool,
    outage: Backoff,
    diagnostics: Arc<dyn Diagnostics>,
}

/// The async runtime. It is never dropped, as that would wait for a name server that does not answer.
fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: OnceLock<std::io::Result<Runtime>> = OnceLock::new();
    let built = RUNTIME.get_or_init(|| Builder::new_multi_thread().worker_threads(2).enable_all().build());
    built.as_ref().map_err(|error| Error::resources(format!("cannot set up the network: {}", describe_io(error))))
}

impl Client {
    pub fn new(account: Account, cloud: Cloud, diagnostics: Arc<dyn Diagnostics>) -> Result<Self> {
        let (listable, has_answered, outage) = Default::default();
        Ok(Self { runtime: runtime()?, account, cloud, listable, has_answered, outage, diagnostics })
    }

    pub fn store(&self) -> &dyn Store {
        &*self.account.store
    }

    pub fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(future)
    }

    /// Calls `attempt` until it succeeds, or fails for good.
    pub fn persist<T>(&self, mut attempt: impl FnMut() -> Answer<T>) -> Answer<T> {
        let (start, mut pause, mut tries) = (Instant::now(), FIRST_PAUSE, 0);
        loop {
            let fault = match attempt() {
                Ok(answer) => {
                    self.has_answered.store(true, Relaxed);
                    return Ok(answer);
                }
                Err(fault) => fault,
            };
            tries += u32::from(!fault.is_throttling());
            if !fault.may_pass() || tries == TRIES || start.elapsed() > TIME_FOR_TRIES || self.check().is_err() {
                return Err(fault);
            }
            // Jitter keeps threads that were refused together from coming back together.
            std::thread::sleep(pause.mul_f64(0.5 + f64::from(start.elapsed().subsec_micros() % 1000) / 2000.0));
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    /// Fails while the bucket is out of reach.
    pub fn check(&self) -> Result<()> {
        self.outage.check()
    }

    fn page(&self, prefix: &str, options: PaginatedListOptions) -> Answer<PaginatedListResult> {
        Ok(self.wait(self.store().list_paginated(Some(prefix).filter(|prefix| !prefix.is_empty()), options))?)
    }

    /// Hands `take` each page of the objects whose keys start with `prefix`.
    pub fn list(&self, prefix: &str, mut take: impl FnMut(Vec<ObjectMeta>)) -> Answer<()> {
        let mut paging = Paging::default();
        loop {
            let page = self.persist(|| self.page(prefix, paging.request()))?;
            self.listable.get_or_init(|| prefix.into());
            let goes_on = paging.advance(&page)?;
            take(page.result.objects);
            if !goes_on {
                return Ok(());
            }
        }
    }

    /// Whether the server will not list, though it may serve objects by name.
    pub fn is_refusal_to_list(&self, fault: &Fault) -> bool {
        fault.is_denial() || matches!(fault, Fault::Listing(_)) && self.listable.get().is_none()
    }

    /// What a fault means for the user. If it is the whole bucket's, the run is halted.
    pub fn explain(&self, fault: Fault) -> Error {
        if let Err(outage) = self.check() {
            return outage;
        }
        if let Some(outage) = self.outage_behind(&fault) {
            self.outage.remember(&outage);
            self.diagnostics.halt(outage.clone());
            return outage;
        }
        if fault.is_cold_storage() {
            return Error::io("it lies in cold storage, from which the cloud has to restore it first");
        }
        Error::io(format!("cannot fetch: {fault}"))
    }

    /// Tells by one more request whether the whole bucket has gone.
    fn outage_behind(&self, fault: &Fault) -> Option<Error> {
        let has_answered = self.has_answered.load(Relaxed);
        let general = match self.listable.get() {
            Some(_) if matches!(fault, Fault::Listing(_)) => {
                let message = format!("cannot list all of the bucket: {fault}");
                return Some(Error::io(message).hint("check for a proxy in the way, or download the bucket first"));
            }
            _ if !fault.may_pass() && !fault.is_denial() => return None,
            Some(prefix) => {
                self.page(prefix, PaginatedListOptions { max_keys: Some(1), ..Default::default() }).err()?
            }
            None => fault.clone(),
        };
        if general.is_denial() {
            let message = format!("the credentials are refused: {general}; check {}", variables(self.cloud));
            return Some(Error::key(message));
        }
        let error = Error::io(format!("cannot reach {}: {general}", self.account.host));
        general.may_pass().then(|| {
            error.hint(if has_answered {
                "once it is back, extract goes on from here with --skip-existing"
            } else {
                "check the network, and the endpoint in the environment"
            })
        })
    }
}
