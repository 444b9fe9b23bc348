//! Groups of columns that share no row, so that one difference finds them all.

/// A greedy colouring of the columns of a sparse matrix.
#[derive(Clone, Debug)]
pub struct Coloring {
    colors: Vec<u32>,
    count: usize,
}

impl Coloring {
    /// Colours `0..columns` so that no row holds a colour twice. `row(i)` lists the columns of each
    /// row in `0..rows`.
    ///
    /// # Panics
    /// If a row lists a column of `columns` or more.
    pub fn new<'a>(rows: usize, columns: usize, row: impl Fn(usize) -> &'a [u32]) -> Self {
        if (0..rows).any(|i| row(i).len() == columns) {
            return Self { colors: (0..columns as u32).collect(), count: columns };
        }
        let greedy = Self::around(rows, columns, &[], &row);
        // Gaps in a band mislead the greedy choice.
        let span = |i| Some(row(i).iter().max()? - row(i).iter().min()? + 1);
        let width = (0..rows).filter_map(span).max().unwrap_or(1);
        if width as usize >= greedy.count {
            return greedy;
        }
        Self { colors: (0..width).cycle().take(columns).collect(), count: width as usize }
    }

    /// The same where rows also list further columns, from `own` on, whose colours are `given`.
    /// One whose colour is `u32::MAX` has none yet.
    pub fn around<'a>(
        rows: usize,
        own: usize,
        given: &[u32],
        row: impl Fn(usize) -> &'a [u32],
    ) -> Self {
        let columns = own + given.len();
        let mut starts = vec![0; columns + 2];
        for &column in (0..rows).flat_map(&row) {
            starts[column as usize + 2] += 1;
        }
        for column in 2..starts.len() {
            starts[column] += starts[column - 1];
        }
        let mut rows_of = vec![0; starts[columns + 1]];
        for i in 0..rows {
            for &column in row(i) {
                rows_of[starts[column as usize + 1]] = i as u32;
                starts[column as usize + 1] += 1;
            }
        }

        let mut colors = vec![u32::MAX; own];
        colors.extend(given);
        let highest = given.iter().filter(|&&color| color != u32::MAX).max();
        // For each colour, the latest column that may not take it.
        let mut barred_for = vec![usize::MAX; highest.map_or(0, |&color| color as usize + 1)];
        for column in 0..own {
            let rows = &rows_of[starts[column]..starts[column + 1]];
            for &other in rows.iter().flat_map(|&i| row(i as usize)) {
                if let Some(barred) = barred_for.get_mut(colors[other as usize] as usize) {
                    *barred = column;
                }
            }
            colors[column] =
                barred_for.iter().position(|&barred| barred != column).unwrap_or_else(|| {
                    barred_for.push(column);
                    barred_for.len() - 1
                }) as u32;
        }
        colors.truncate(own);
        Self { colors, count: barred_for.len() }
    }

    /// The number of colours.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The colour of each column.
    pub fn colors(&self) -> &[u32] {
        &self.colors
    }
}
