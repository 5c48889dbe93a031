//! Requests, tried again within a bound, and telling one bad object from a bucket that is gone.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use object_store::ObjectMeta;
use object_store::list::{PaginatedListOptions, PaginatedListResult};
use tokio::runtime::{Builder, Runtime};

use super::account::{Account, Store, variables};
use super::fault::Fault;
use super::listing::Paging;
use crate::archive::{Error, Result, describe_io};
use crate::input::Halt;
use crate::input::bucket::address::Cloud;

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// In a row, none of which got a byte. A server that asks for patience gets more, until the time is up.
const TRIES: u32 = 8;
const TIME_FOR_TRIES: Duration = Duration::from_secs(20);
/// What has failed for good fails at once for this long. Only a mount lives to try again.
const REMEMBERED_FOR: Duration = Duration::from_secs(60);

pub type Answer<T> = std::result::Result<T, Fault>;

pub struct Client {
    runtime: &'static Runtime,
    account: Account,
    cloud: Cloud,
    /// A prefix that it has been allowed to list.
    listable: OnceLock<String>,
    has_answered: AtomicBool,
    outage: Setback,
    halt: Halt,
}

/// A failure that is not tried again for a while.
#[derive(Default)]
pub struct Setback(Mutex<Option<(Instant, Error)>>);

impl Setback {
    pub fn check(&self) -> Result<()> {
        match &*self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            Some((since, error)) if since.elapsed() < REMEMBERED_FOR => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub fn remember(&self, error: &Error) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((Instant::now(), error.clone()));
    }
}

/// Never dropped, as that would wait for a name server that does not answer.
fn runtime() -> Result<&'static Runtime> {
    static RUNTIME: OnceLock<std::io::Result<Runtime>> = OnceLock::new();
    let built = RUNTIME.get_or_init(|| Builder::new_multi_thread().worker_threads(2).enable_all().build());
    built.as_ref().map_err(|error| Error::input(format!("cannot set up the network: {}", describe_io(error))))
}

impl Client {
    pub fn new(account: Account, cloud: Cloud, halt: Halt) -> Result<Self> {
        let (listable, has_answered, outage) = Default::default();
        Ok(Self { runtime: runtime()?, account, cloud, listable, has_answered, outage, halt })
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
            // Threads that were refused together do not come back together.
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
            self.halt.outage.get_or_init(|| outage.clone());
            return outage;
        }
        if fault.is_cold_storage() {
            return Error::input("it lies in cold storage, from which the cloud has to restore it first");
        }
        Error::input(format!("cannot fetch: {fault}"))
    }

    /// One more request tells whether anything still works.
    fn outage_behind(&self, fault: &Fault) -> Option<Error> {
        let has_answered = self.has_answered.load(Relaxed);
        let general = match self.listable.get() {
            Some(_) if matches!(fault, Fault::Listing(_)) => {
                let message = format!("cannot list all of the bucket: {fault}");
                return Some(Error::input(message).hint("check for a proxy in the way, or download the bucket first"));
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
        let error = Error::input(format!("cannot reach {}: {general}", self.account.host));
        general.may_pass().then(|| {
            error.hint(if has_answered {
                "once it is back, extract goes on from here with --skip-existing"
            } else {
                "check the network, and the endpoint in the environment"
            })
        })
    }
}
