//! Remotes behind a network.

use url::Url;

use super::backend::Backend;
use super::location::Access;
use crate::error::{Error, Result};

pub(super) fn open(url: &Url, _access: &Access) -> Result<Box<dyn Backend>> {
    Err(Error::failed(format!("this build cannot reach {url}"), "Use a directory as the remote."))
}
