//! What every provider gives: a bucket that is ready for requests.

use std::sync::Arc;

use object_store::ObjectStore;
use object_store::list::PaginatedListStore;
use object_store::multipart::MultipartStore;

use super::identity::Identity;

pub(super) trait Store: ObjectStore + MultipartStore + PaginatedListStore {}

impl<T: ObjectStore + MultipartStore + PaginatedListStore> Store for T {}

/// A bucket that is ready for requests.
pub(super) struct Opened<P> {
    pub store: Arc<dyn Store>,
    pub identity: Identity,
    /// What this provider needs beyond its [`Store`].
    pub provider: P,
}

impl<P> Opened<P> {
    pub fn map<Q>(self, wrap: impl FnOnce(P) -> Q) -> Opened<Q> {
        Opened { store: self.store, identity: self.identity, provider: wrap(self.provider) }
    }
}
