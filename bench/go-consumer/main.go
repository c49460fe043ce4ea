// The peer that a good engineer would write by hand: one topic, one message type, one table, exactly once.
// One goroutine fetches and decodes while another streams a binary COPY, which commits with its offset each second.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/bytedance/sonic"
	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"
)

type reading struct {
	ID     int64     `json:"id"`
	Device string    `json:"device"`
	At     time.Time `json:"at"`
	Place  struct {
		Lat float64 `json:"lat"`
	} `json:"place"`
	offset int64
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func say(message string) {
	var usage syscall.Rusage
	must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	fmt.Printf(`{"time":%d,"msg":%q,"usage":{"userCPUTime":%d,"systemCPUTime":%d,"maxRSS":%d}}`+"\n",
		time.Now().UnixMilli(), message, usage.Utime.Nano()/1000, usage.Stime.Nano()/1000, usage.Maxrss)
}

func decode(ctx context.Context, kafka *kgo.Client, batches chan<- []reading) {
	for {
		fetches := kafka.PollRecords(ctx, 4096)
		batch := make([]reading, must(fetches.NumRecords(), fetches.Err()))
		for i, record := range fetches.Records() {
			batch[i].offset = must(record.Offset, sonic.ConfigFastest.Unmarshal(record.Value, &batch[i]))
		}
		batches <- batch
	}
}

// Arguments: brokers, topic, database URL, and the offset to stop at.
func main() {
	debug.SetGCPercent(400)
	ctx, topic, end := context.Background(), os.Args[2], must(strconv.ParseInt(os.Args[4], 10, 64))
	db := must(pgx.Connect(ctx, os.Args[3]))
	var next int64
	must(0, db.QueryRow(ctx, "SELECT next FROM go_offset").Scan(&next))
	kafka := must(kgo.NewClient(
		kgo.SeedBrokers(strings.Split(os.Args[1], ",")...),
		kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: {0: kgo.NewOffset().At(next)}}),
		kgo.FetchMaxPartitionBytes(4<<20),
	))
	batches := make(chan []reading, 16)
	go decode(ctx, kafka, batches)
	say("Loading")

	var batch []reading
	row := make([]any, 4)
	for next < end {
		tx, deadline := must(db.Begin(ctx)), time.Now().Add(time.Second)
		rows := pgx.CopyFromFunc(func() ([]any, error) {
			for len(batch) == 0 {
				if next >= end || time.Now().After(deadline) {
					return nil, nil
				}
				batch = <-batches
			}
			each := &batch[0]
			batch, next = batch[1:], each.offset+1
			row[0], row[1], row[2], row[3] = each.ID, each.Device, each.At, each.Place.Lat
			return row, nil
		})
		must(tx.CopyFrom(ctx, pgx.Identifier{"events"}, []string{"id", "device", "taken_at", "latitude"}, rows))
		must(tx.Exec(ctx, "UPDATE go_offset SET next = $1", next))
		must(0, tx.Commit(ctx))
	}
	say("Caught up.")
}
