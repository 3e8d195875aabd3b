# NSFNET as in Table 1 of Bak and Cobb, "Randomized Distance-Vector Routing Protocol".
# The positions only lay out the drawing.
format: 1
name: nsfnet
defaults:
  rate: 1.5 Mbit/s
  delay: 1 ms
  # A node's buffer is shared equally among its links, with no lending between them:
  # 25,000 bytes a link at degree 2, 16,666 at degree 3 and 12,500 at degree 4.
  buffer: 50000 B
nodes:
  1: {position: [1.0, 6.0]}
  2: {position: [0.0, 3.5]}
  3: {position: [1.0, 0.8]}
  4: {position: [2.6, 4.6]}
  5: {position: [3.6, 2.8]}
  6: {position: [5.0, 3.3]}
  7: {position: [5.0, 0.0]}
  8: {position: [6.3, 3.9]}
  9: {position: [7.4, 6.2]}
  10: {position: [7.9, 3.2]}
  11: {position: [7.2, 1.6]}
  12: {position: [10.0, 5.4]}
  13: {position: [10.4, 3.4]}
  14: {position: [9.6, 0.6]}
links:
  - [1, 2]
  - [1, 3]
  - [1, 8]
  - [2, 3]
  - [2, 4]
  - [3, 7]
  - [4, 5]
  - [4, 9]
  - [5, 6]
  - [5, 7]
  - [6, 8]
  - [7, 11]
  - [7, 14]
  - [8, 10]
  - [9, 12]
  - [9, 13]
  - [10, 11]
  - [10, 12]
  - [10, 13]
  - [12, 14]
  - [13, 14]
