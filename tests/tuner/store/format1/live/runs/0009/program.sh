[ "$1" = crash ] && echo "error: out of pencils" && exit 3
[ "$1" = hang ] && sleep 60
[ "$1" = sloppy ] && energy=-7.1 || energy=-7.5
[ "$1" = tiled ] && seconds=0.$2 || seconds=0.9
for step in 1 2 3 4; do
  echo "TUNE {\"step\": $step, \"seconds\": $seconds, \"regions\": {\"inner\": {\"busy\": 0.1, \"idle\": 0.05}}}"
done
echo "TUNE {\"check\": {\"energy\": $energy}}"
