// Arrow builds records on offheap, writes them as Parquet and reads them back.
package main

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"

	"github.com/heapwright/heapwright/alloc/buffers"
	"github.com/heapwright/heapwright/offheap"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	heap, err := offheap.New()
	if err != nil {
		return err
	}
	defer heap.Close()
	mem, err := buffers.NewArrow(heap)
	if err != nil {
		return err
	}
	defer mem.Close() // Arrow's finalizers may still free buffers after this.

	built := build(mem, 100_000)
	defer built.Release()
	file, err := write(mem, built)
	if err != nil {
		return err
	}
	loaded, err := read(mem, file)
	if err != nil {
		return err
	}
	defer loaded.Release()

	fmt.Println("rows read back from Parquet:", loaded.NumRows())
	fmt.Println("equal to those written:", sameColumns(built, loaded))
	fmt.Println("over 1 MiB of them on offheap:", heap.Stats().InUse > 1<<20)
	return nil
}

var schema = arrow.NewSchema([]arrow.Field{
	{Name: "id", Type: arrow.PrimitiveTypes.Int64},
	{Name: "name", Type: arrow.BinaryTypes.String, Nullable: true},
	{Name: "readings", Type: arrow.ListOf(arrow.PrimitiveTypes.Float64), Nullable: true},
}, nil)

// build makes a table row by row, so that every buffer grows many times. The
// nulls rely on new bytes being zero.
func build(mem memory.Allocator, rows int) arrow.Table {
	b := array.NewRecordBuilder(mem, schema)
	defer b.Release()
	ids, names := b.Field(0).(*array.Int64Builder), b.Field(1).(*array.StringBuilder)
	lists := b.Field(2).(*array.ListBuilder)
	readings := lists.ValueBuilder().(*array.Float64Builder)

	for i := range rows {
		ids.Append(int64(i))
		if i%7 == 0 {
			names.AppendNull()
		} else {
			names.Append(fmt.Sprint(strings.Repeat("x", i%5), i%1000))
		}
		lists.Append(true)
		for j := range i % 4 {
			readings.Append(float64(i) / float64(j+1))
		}
	}
	record := b.NewRecordBatch()
	defer record.Release()
	return array.NewTableFromRecords(schema, []arrow.RecordBatch{record})
}

func write(mem memory.Allocator, table arrow.Table) ([]byte, error) {
	const rowsPerGroup = 8192
	var file bytes.Buffer
	err := pqarrow.WriteTable(table, &file, rowsPerGroup,
		parquet.NewWriterProperties(parquet.WithAllocator(mem), parquet.WithCompression(compress.Codecs.Snappy)),
		pqarrow.NewArrowWriterProperties(pqarrow.WithAllocator(mem)))
	return file.Bytes(), err
}

// read decodes the columns in parallel, all through one allocator.
func read(mem memory.Allocator, file []byte) (arrow.Table, error) {
	return pqarrow.ReadTable(context.Background(), bytes.NewReader(file),
		parquet.NewReaderProperties(mem), pqarrow.ArrowReadProperties{Parallel: true}, mem)
}

// sameColumns compares values alone, as Parquet adds metadata to the schema.
func sameColumns(a, b arrow.Table) bool {
	same := a.NumCols() == b.NumCols()
	for i := 0; same && i < int(a.NumCols()); i++ {
		same = array.ChunkedEqual(a.Column(i).Data(), b.Column(i).Data())
	}
	return same
}
