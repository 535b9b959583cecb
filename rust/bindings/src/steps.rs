//! The sums over the steps of a log. Arrays must be aligned, and in C order.

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use switchspan_core::steps::{self, Design, FirstFits, Found, History, Kind, Mode, Regions};

use crate::arrays::{entries, require};
use crate::isa::chosen_isa;

type Places<'py> = PyReadonlyArray1<'py, i64>;

/// Builds a struct from the items of a dict: arrays of floats, and then other values.
macro_rules! from_items {
    ($kind:ident, $items:expr; $($array:ident),*; $($other:ident),*) => {
        $kind {
            $($array: floats(&$items.get_item(stringify!($array))?)?,)*
            $($other: $items.get_item(stringify!($other))?.extract()?,)*
        }
    };
}

/// Copies the array first, since one that arrives from a cluster may lie at any address.
fn floats(array: &Bound<PyAny>) -> PyResult<Vec<f64>> {
    entries(&array.call_method1("astype", ("float64",))?.extract::<PyReadonlyArrayDyn<f64>>()?)
}

#[pyclass(module = "switchspan._core")]
struct StepSums(steps::StepSums);

#[pymethods]
impl StepSums {
    #[new]
    fn new(
        design: &Bound<PyAny>,
        lags: usize,
        first: Option<&Bound<PyAny>>,
        regions: Option<&Bound<PyAny>>,
    ) -> PyResult<Self> {
        let design = from_items!(Design, design;
            guesses, z_centre, z_steps, e_steps, y_steps, scales, centre, whitening, e_axes, z_axes,
            starts, thresholds; inputs, offset, limit, grade_edges, size_edges, rivals, part_bits);
        let first = match first {
            Some(it) => Some(from_items!(FirstFits, it;
                predictors, centres, whitenings; memories, fed_back, ends, steps)),
            None => None,
        };
        let regions = match regions {
            Some(it) => Some(from_items!(Regions, it;
                whitening, shapes, constants; dwell, ahead, end, share, limit)),
            None => None,
        };
        let sums = steps::StepSums::new(design, lags, first, regions);
        sums.map(Self).ok_or_else(|| PyValueError::new_err("the plan of the sums is malformed"))
    }

    /// `columns` are those of a `History`: previous, age, run, serial, lines and before_gaps.
    fn add(
        &mut self,
        values: PyReadonlyArray2<f64>,
        columns: [Places; 6],
        codes: Option<Places>,
        modes: Vec<(u32, Option<usize>, usize)>,
        place: (u64, u64),
    ) -> PyResult<[Found; 3]> {
        let is_aligned = columns.iter().chain(&codes).all(|it| it.data().is_aligned());
        let in_order = values.as_array().is_standard_layout() && values.data().is_aligned();
        require(is_aligned && in_order, "a history must be aligned and in C order")?;
        let modes =
            modes.into_iter().map(|(id, predictor, first_fit)| Mode { id, predictor, first_fit });
        let history = History {
            values: values.as_slice()?,
            width: values.as_array().ncols(),
            previous: columns[0].as_slice()?,
            codes: codes.as_ref().map(|it| it.as_slice()).transpose()?,
            age: columns[1].as_slice()?,
            run: columns[2].as_slice()?,
            serial: columns[3].as_slice()?,
            modes: &modes.collect::<Vec<_>>(),
            lines: columns[4].as_slice()?,
            shard: place.0,
            start: place.1,
            before_gaps: columns[5].as_slice()?,
        };
        let isa = chosen_isa()?;
        let found = values.py().detach(|| self.0.add(isa, history));
        found.ok_or_else(|| PyValueError::new_err("the history is malformed"))
    }

    fn result<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (mut tested, mut instrumented) = (Vec::new(), Vec::new());
        let (triangles, widths) = py.detach(|| self.0.sums());
        for (&(kind, mode, part), sums) in triangles {
            let words: Vec<_> = sums.high.iter().zip(&sums.low).map(|(&a, &b)| [a, b]).collect();
            let sums =
                PyArray1::from_vec(py, words.into_flattened()).reshape([sums.low.len(), 2])?;
            match kind {
                Kind::Tested(split, suspect) => tested.push((split, suspect, mode, part, sums)),
                Kind::Instrumented(memory) => instrumented.push((memory, mode, part, sums)),
            }
        }
        let (found, counts, extremes) = (PyDict::new(py), &self.0.counts, &self.0.extremes);
        found.set_item("tested", tested)?;
        found.set_item("instrumented", instrumented)?;
        found.set_item("widths", steps::SPLITS.into_iter().zip(widths).collect::<Vec<_>>())?;
        found.set_item("largest", PyArray1::from_slice(py, extremes.largest.as_flattened()))?;
        found.set_item("ties", &extremes.ties)?;
        found.set_item("graded", &counts.graded)?;
        found.set_item("untested", counts.untested)?;
        found.set_item("stretches", counts.stretches)?;
        found.set_item("overflowed", counts.overflowed)?;
        found.set_item("beside_gaps", counts.beside_gaps)?;
        let dwell = self.0.dwell_counts().map(|it| (it.judged, &it.stretches, &it.doubtful));
        found.set_item("dwell", dwell)?;
        Ok(found)
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("EXTREMES", steps::EXTREMES)?;
    module.add("NEIGHBOURS", steps::NEIGHBOURS)?;
    module.add("POWER_STEP", steps::POWER_STEP)?;
    module.add("SQUARE_STEP", steps::SQUARE_STEP)?;
    module.add_class::<StepSums>()
}
