//! Stored twins of live types.

use serde::{Deserialize, Serialize};

/// The stored form of a live type.
pub(super) trait Frozen {
    type Live;

    fn freeze(live: &Self::Live) -> Self;

    fn thaw(self) -> Self::Live;
}

/// Defines the twin of a record. Each line gives a key, the live field that it holds, and its stored type.
macro_rules! frozen_struct {
    ($name:ident for $live:ident { $($(#[$rule:meta])* $key:literal => $field:ident: $kind:ty,)* }) => {
        #[derive(Clone, serde::Serialize, serde::Deserialize)]
        pub(super) struct $name {
            $($(#[$rule])* #[serde(rename = $key)] $field: $kind,)*
        }

        impl $crate::checkpoint::frozen::Frozen for $name {
            type Live = $live;

            fn freeze(live: &$live) -> Self {
                Self { $($field: <$kind>::freeze(&live.$field),)* }
            }

            fn thaw(self) -> $live {
                $live { $($field: self.$field.thaw(),)* }
            }
        }
    };
}
pub(super) use frozen_struct;

/// Defines the twin of an enum without data. Each line gives a name, and the live variant that it stands for.
macro_rules! frozen_enum {
    ($name:ident for $live:ident { $($key:literal => $variant:ident,)* }) => {
        #[derive(Clone, serde::Serialize, serde::Deserialize)]
        pub(super) enum $name {
            $(#[serde(rename = $key)] $variant,)*
        }

        impl $crate::checkpoint::frozen::Frozen for $name {
            type Live = $live;

            fn freeze(live: &$live) -> Self {
                match live {
                    $($live::$variant => Self::$variant,)*
                }
            }

            fn thaw(self) -> $live {
                match self {
                    $(Self::$variant => $live::$variant,)*
                }
            }
        }
    };
}
pub(super) use frozen_enum;

macro_rules! stored_as_they_are {
    ($($kind:ty),*) => {$(
        impl Frozen for $kind {
            type Live = Self;

            fn freeze(live: &Self) -> Self {
                *live
            }

            fn thaw(self) -> Self {
                self
            }
        }
    )*};
}
// JSON has no NaN or infinity, so a plain `f64` is finite. Others are a [`Number`].
stored_as_they_are!(bool, u32, usize, f64);

impl<T: Frozen> Frozen for Option<T> {
    type Live = Option<T::Live>;

    fn freeze(live: &Self::Live) -> Self {
        live.as_ref().map(T::freeze)
    }

    fn thaw(self) -> Self::Live {
        self.map(T::thaw)
    }
}

impl<T: Frozen> Frozen for Vec<T> {
    type Live = Vec<T::Live>;

    fn freeze(live: &Self::Live) -> Self {
        live.iter().map(T::freeze).collect()
    }

    fn thaw(self) -> Self::Live {
        self.into_iter().map(T::thaw).collect()
    }
}

impl<T: Frozen, const N: usize> Frozen for [T; N] {
    type Live = [T::Live; N];

    fn freeze(live: &Self::Live) -> Self {
        live.each_ref().map(T::freeze)
    }

    fn thaw(self) -> Self::Live {
        self.map(T::thaw)
    }
}

/// A number that need not be finite.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Number {
    Finite(f64),
    Named(NonFinite),
    /// The first releases wrote `null` for what had overflowed.
    Overflowed,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum NonFinite {
    #[serde(rename = "inf")]
    Infinity,
    #[serde(rename = "-inf")]
    NegativeInfinity,
    #[serde(rename = "nan")]
    Nan,
}

impl Default for Number {
    fn default() -> Self {
        Self::Finite(0.0)
    }
}

impl Frozen for Number {
    type Live = f64;

    fn freeze(&live: &f64) -> Self {
        match live {
            f64::INFINITY => Self::Named(NonFinite::Infinity),
            f64::NEG_INFINITY => Self::Named(NonFinite::NegativeInfinity),
            _ if live.is_nan() => Self::Named(NonFinite::Nan),
            _ => Self::Finite(live),
        }
    }

    fn thaw(self) -> f64 {
        match self {
            Self::Finite(value) => value,
            Self::Named(NonFinite::Infinity) | Self::Overflowed => f64::INFINITY,
            Self::Named(NonFinite::NegativeInfinity) => f64::NEG_INFINITY,
            Self::Named(NonFinite::Nan) => f64::NAN,
        }
    }
}

/// A counter. One near overflow is refused, as none can be that was really counted.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(try_from = "u64")]
pub(super) struct Count(u64);

impl TryFrom<u64> for Count {
    type Error = &'static str;

    fn try_from(count: u64) -> Result<Self, Self::Error> {
        if count < 1 << 60 { Ok(Self(count)) } else { Err("a counter is near overflow") }
    }
}

impl Frozen for Count {
    type Live = u64;

    fn freeze(&live: &u64) -> Self {
        Self(live)
    }

    fn thaw(self) -> u64 {
        self.0
    }
}
